"""Standard errors, ranges and prediction intervals of a fitted linear model."""
