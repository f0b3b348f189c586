"""A table of named columns, and its cells as numbers and times."""
