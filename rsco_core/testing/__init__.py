"""Conformance checks for your own components. Each raises an AssertionError that says why.

Keyword arguments state any assumptions that the component requires beyond the paper's.
"""

from rsco_core.testing._challenger import check_challenger
from rsco_core.testing._descent import check_method, check_schedule, check_smoother
from rsco_core.testing._estimator import check_estimator
from rsco_core.testing._geometry import (
    check_net,
    check_penalty,
    check_preconditioner,
    check_projector,
)
from rsco_core.testing._loss import check_loss
from rsco_core.testing._problem import check_gradients, check_problem
from rsco_core.testing._stages import (
    check_cell_screen,
    check_diagnostic,
    check_group_search,
    check_outlier_model,
)

__all__ = [
    "check_cell_screen",
    "check_challenger",
    "check_diagnostic",
    "check_estimator",
    "check_gradients",
    "check_group_search",
    "check_loss",
    "check_method",
    "check_net",
    "check_outlier_model",
    "check_penalty",
    "check_preconditioner",
    "check_problem",
    "check_projector",
    "check_schedule",
    "check_smoother",
]
