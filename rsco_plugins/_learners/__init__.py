"""Exact minimizers of a weighted empirical risk, for the methods that refit."""
