"""Labels whose counts are the sum of others: finding them, checking by them, and counting each death once."""
