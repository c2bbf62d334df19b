"""Diagnostics: warnings of what the user should look at."""
