"""scikit-learn estimators, their summary, and a scorer for dirty folds."""

from rsco_plugins._checks import require_extra
from rsco_plugins._public import publish

require_extra(__name__, "sklearn", package="scikit-learn")

from rsco_plugins._reports.summary import Summary  # noqa: E402
from rsco_plugins.sklearn._classifier import RobustClassifier  # noqa: E402
from rsco_plugins.sklearn._regressor import RobustRegressor  # noqa: E402
from rsco_plugins.sklearn._scorer import TrimmedScorer  # noqa: E402
from rsco_plugins.sklearn._tuned import RobustClassifierCV, RobustRegressorCV  # noqa: E402

__all__ = [
    "RobustClassifier",
    "RobustClassifierCV",
    "RobustRegressor",
    "RobustRegressorCV",
    "Summary",
    "TrimmedScorer",
]

publish(__name__)
