"""Cell screens: which cells are improbable in their columns."""
