"""The algorithms and problems of rsco. Each kind of component has its own subpackage."""

from rsco_plugins._problems.custom import CustomProblem
from rsco_plugins._problems.linear import AbsoluteLoss, Hinge, LeastSquares, Logistic
from rsco_plugins._public import publish
from rsco_plugins._robust_mean import robust_mean

__all__ = ["AbsoluteLoss", "CustomProblem", "Hinge", "LeastSquares", "Logistic", "robust_mean"]

publish(__name__)
