"""Results about the model itself, and those that hold for many estimates at once."""
