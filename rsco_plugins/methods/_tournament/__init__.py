"""The inside of `screening`: challengers propose, and one rule decides."""
