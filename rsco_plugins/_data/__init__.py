"""Passes over the rows of X, wherever they are stored."""
