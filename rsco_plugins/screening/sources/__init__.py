"""Judges whole sources before the rows of the others are screened."""
