"""Checks of an answer and of the paper's assumptions, on given samples."""

from rsco_plugins._public import publish
from rsco_plugins.diagnostics._certificate import Certificate, certify
from rsco_plugins.diagnostics._good_set import GoodSet, good_set

__all__ = ["Certificate", "GoodSet", "certify", "good_set"]

publish(__name__)
