"""Reads data frames, formulas and per-row arguments as numbers."""
