"""The arguments that several commands share, and their values from a TOML file."""
