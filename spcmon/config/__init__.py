"""The configuration: its keys in `schema`, and reading the file in `file`."""
