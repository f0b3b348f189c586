"""A comparison in words and pictures, for the terminal and as one page."""
