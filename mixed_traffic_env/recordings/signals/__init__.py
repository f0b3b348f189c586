"""What a table's columns mean: whose rows they are, their times and their speeds."""
