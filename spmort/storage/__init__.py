"""The saved fit: a zip of NumPy arrays and one JSON document, described in docs/reference/file-format.md."""
