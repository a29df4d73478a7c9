"""How near the truth the estimates and their intervals come."""
