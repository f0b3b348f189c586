"""A comparison: who enters, on which episodes, and the tables and files that come out."""
