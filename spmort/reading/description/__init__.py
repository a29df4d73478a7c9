"""A description of files: plain data that say how each is read, and the TOML file that holds them."""
