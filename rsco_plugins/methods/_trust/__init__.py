"""The inside of `screening`. docs/screening.md has its pseudocode."""
