"""What is computed from the rows: statistics, their errors and comparisons, but no rendering."""
