"""Every guess about a file. Each is written into its description, where the user can see it and change it."""
