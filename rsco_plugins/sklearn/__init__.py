"""scikit-learn estimators on the `screening` method."""

from rsco_plugins._checks import require_extra
from rsco_plugins._public import publish

require_extra(__name__, "sklearn", package="scikit-learn")

from rsco_plugins.sklearn._classifier import RobustClassifier  # noqa: E402
from rsco_plugins.sklearn._regressor import RobustRegressor  # noqa: E402
from rsco_plugins.sklearn._scorer import TrimmedScorer  # noqa: E402

__all__ = ["RobustClassifier", "RobustRegressor", "TrimmedScorer"]

publish(__name__)
