"""Mends a table's cells, and fits it with what they leave unknown."""
