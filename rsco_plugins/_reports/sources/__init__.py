"""The report on a fit's sources."""
