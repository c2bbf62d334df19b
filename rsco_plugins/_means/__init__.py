"""What `robust_mean` does around its filter: units, stray cells, and tables of few rows."""
