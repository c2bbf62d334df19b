"""Outlier models: from a start to each row's chance of being real."""
