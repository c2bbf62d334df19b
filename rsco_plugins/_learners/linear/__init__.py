"""Newton's method for linear models. `fit.py` is the way in."""
