"""Adversaries for experiments: fixed attacks, and a search for the worst one."""

from rsco_plugins._public import publish
from rsco_plugins.adversaries._fixed import (
    Poisoned,
    cancel_gradient,
    flip_labels,
    leverage_cluster,
    mislabelled_cluster,
    shift_mean,
)
from rsco_plugins.adversaries._search import Attack, WorstAttack, stress_test

__all__ = [
    "Attack",
    "Poisoned",
    "WorstAttack",
    "cancel_gradient",
    "flip_labels",
    "leverage_cluster",
    "mislabelled_cluster",
    "shift_mean",
    "stress_test",
]

publish(__name__)
