"""What the descriptions of a source share."""

from typing import TypeAlias

import numpy as np

from rsco_core import Array

# How a source differs from the trusted ones: by how many standard errors, and in words.
Fact: TypeAlias = tuple[float, str]

# In standard errors, more than chance.
CLEAR = 3.0
# A relation of less than this share of the usual one is none, unless it is clear.
NONE = 0.3
# The least factor that is worth a word.
LEAST_FACTOR = 1.2
TINY = 1e-300


def excess(shares: Array | float, usual: Array | float, rows: int) -> Array:
    """Of shares of so many rows, in standard errors."""
    return np.asarray(2 * np.sqrt(rows) * (np.arcsin(shares**0.5) - np.arcsin(usual**0.5)))


def too(factor: float) -> str:
    """`factor` would put it right."""
    size = float(f"{max(factor, 1 / factor):.2g}")
    return f"{size:g} times too {'small' if factor > 1 else 'large'}"


def reads(offset: float) -> str:
    return f"reads {abs(offset):.3g} {'high' if offset > 0 else 'low'}"
