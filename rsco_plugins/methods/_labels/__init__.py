"""How `screening` decides among class labels."""
