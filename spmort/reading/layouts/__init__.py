"""From a table of cells, long or wide, to records."""
