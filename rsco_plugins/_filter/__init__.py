"""What estimators and problems share: filters, and measures of vectors that may be poisoned."""
