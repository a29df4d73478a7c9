"""``H = X'WX + P``: its assembly, its factorisation and its selected inverse."""
