"""Reading files as their description says. Nothing here guesses, or imports `propose`."""
