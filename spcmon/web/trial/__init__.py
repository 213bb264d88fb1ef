"""Trying a file in the browser: the form's `fields`, the `work` on the file, and the `process` that does it."""
