"""The algorithms and problems of rsco. Each kind of component has its own subpackage."""

from rsco_plugins._learners.refit import refit
from rsco_plugins._problems.custom import CustomProblem
from rsco_plugins._problems.linear import LinearProblem
from rsco_plugins._problems.named import AbsoluteLoss, Hinge, LeastSquares, Logistic
from rsco_plugins._public import publish
from rsco_plugins._robust_mean import robust_mean

__all__ = [
    "AbsoluteLoss",
    "CustomProblem",
    "Hinge",
    "LeastSquares",
    "LinearProblem",
    "Logistic",
    "refit",
    "robust_mean",
]

publish(__name__)
