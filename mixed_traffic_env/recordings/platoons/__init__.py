"""Cars that follow one another, from tables with a column or with a row for each car."""
