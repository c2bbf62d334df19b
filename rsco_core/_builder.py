"""Where release 0.1.0 kept the builder, and where its pickles look for it."""

from rsco_core._solver import Builder

__all__ = ["Builder"]
