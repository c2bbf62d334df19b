"""The estimators that choose their own penalty."""

from collections.abc import Callable, Iterable, Sequence
from numbers import Integral

import numpy as np
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRequest

from rsco_core import Array, CellScreen, Loss, Method, Projector, RobustMeanEstimator
from rsco_plugins import _checks
from rsco_plugins._frames.class_weights import ClassWeight
from rsco_plugins._frames.per_row import Columns
from rsco_plugins._problems.form import share
from rsco_plugins._problems.linear import LinearProblem
from rsco_plugins._statistics import Indices, Mask
from rsco_plugins.projectors import Unconstrained
from rsco_plugins.sklearn._base import RobustLinearModel
from rsco_plugins.sklearn._classifier import RobustClassifier
from rsco_plugins.sklearn._path import Folds, Strengths, sampled_rows
from rsco_plugins.sklearn._regressor import RobustRegressor
from rsco_plugins.sklearn._settings import Assumptions, takes_groups


def _counted(alphas: Iterable[float], is_shown: bool) -> Iterable[float]:
    if not is_shown:
        return alphas
    from tqdm.auto import tqdm  # The pilot fit has named the extra if it is missing.

    return tqdm(alphas, unit="alpha")


class TunedModel(RobustLinearModel):
    alphas: Sequence[float] | Array | None
    cv: object

    def get_metadata_routing(self) -> MetadataRequest:
        """For scikit-learn's routers. It asks for groups if its splitter needs them."""
        routing = super().get_metadata_routing()
        is_needed = hasattr(self.cv, "get_metadata_routing") and takes_groups(self.cv)
        if is_needed and not routing.fit.requests["groups"]:
            routing.fit.add_request(param="groups", alias=True)
        return routing

    def _first_alpha(self) -> float:
        """Until one is chosen, it matters only that there is a penalty."""
        return 1.0

    def _solve(
        self,
        table: object,
        columns: Columns,
        warn: Callable[[Warning], None] | None = None,
        balance: Array | None = None,
    ) -> Array:
        given, l1_ratio = self._given_alphas(), share("l1_ratio", self.l1_ratio)
        problem = self._problem(table, columns, self._loss()[0])
        splits = self._splits(problem, rows := sampled_rows(problem))
        strengths = Strengths.of(problem, l1_ratio, self.standardize)
        self._fit_parameters["alpha"] = strengths.pilot
        super()._solve(table, columns, lambda warning: None, balance)

        sample, part = (
            self._run[0].subset(rows),
            len(rows) / np.count_nonzero(problem.features.sample_weight),
        )
        domain = self._domain(sample.cells().shape[1]) or Unconstrained()
        folds = Folds(sample, self.loss_, domain, self.weights_[rows], splits, part, l1_ratio)
        for alpha in _counted(given or folds.search(strengths), self.progress):
            folds.score(alpha)
        self.alphas_, self.cv_losses_ = np.array(sorted(folds.losses.items(), reverse=True)).T
        self.alpha_ = self._fit_parameters["alpha"] = folds.best
        return super()._solve(table, columns, warn, balance)

    def _given_alphas(self) -> list[float] | None:
        if self.alphas is None:
            return None
        if np.ndim(self.alphas) != 1 or not len(self.alphas):
            raise ValueError(f"alphas must be None or a list of numbers; got {self.alphas!r}.")
        return sorted({_checks.number("Each of alphas", a) for a in self.alphas}, reverse=True)

    def _splits(self, problem: LinearProblem, rows: Indices) -> list[tuple[Mask, Mask]]:
        """Of these rows."""
        groups = problem.groups if "groups" in problem.offers else None
        if not isinstance(self.cv, Integral):
            y = problem.targets if problem.labels is None else problem.labels
            splitter = check_cv(self.cv)
            given = [groups] if groups is not None and takes_groups(splitter) else []
            splits = splitter.split(np.zeros((len(y), 1)), y, *given)
            return [(np.isin(rows, fit), np.isin(rows, held)) for fit, held in splits]
        if (count := _checks.count("cv", self.cv)) < 2:
            raise ValueError(f"cv must be 2 or more; got {count}.")
        rng = np.random.default_rng(self._seed())
        order = rng.permutation(len(rows))
        if (labels := problem.labels) is not None:  # Each class is dealt out evenly.
            order = order[np.argsort(labels[rows[order]], kind="stable")]
        folds = np.argsort(order) % count
        if groups is not None:
            sources, places = np.unique(groups[rows], return_inverse=True)
            if len(sources) >= count:  # A source's rows would vouch for each other.
                folds = (rng.permutation(len(sources)) % count)[places]
        return [(folds != fold, folds == fold) for fold in range(count)]


class RobustRegressorCV(TunedModel, RobustRegressor):
    """A `RobustRegressor` that chooses `alpha` by the trimmed loss of held-out rows.

    A pilot fit finds the rows to trust. Folds of those are fitted along a path of alphas, each from
    the last, and the model is then fitted anew at the best.

    Args:
        alphas: Those to try. None finds a path that suits the units of X and y.
        cv: A number of shuffled folds, a scikit-learn splitter, or pairs of row numbers. After
            `fit(groups=)`, a number keeps each source in one fold, and a splitter gets the groups.
        epsilon, loss, quantile, power, dispersion, l1_ratio, fit_intercept, formula: As there.
        cells, standardize, method, estimator, projector, assumptions, random_state: Likewise.
        progress: Whether to show a bar for each of the two fits, and one for the alphas.

    Attributes:
        alpha_: The chosen one. The other attributes are those of a `RobustRegressor` with that.
        alphas_: Those that were tried, the strongest first.
        cv_losses_: For each, the mean loss of the trusted rows while they were held out.
    """

    def __init__(
        self,
        epsilon: float = 0.1,
        *,
        loss: Loss | str = "squared",
        quantile: float = 0.5,
        power: float = 1.5,
        dispersion: float | None = None,
        alphas: Sequence[float] | Array | None = None,
        cv: object = 5,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        formula: str | None = None,
        cells: CellScreen | str | None = None,
        standardize: bool = False,
        method: Method | str = "screening",
        estimator: RobustMeanEstimator | str = "evidence",
        projector: Projector | None = None,
        assumptions: Assumptions | None = None,
        random_state: int | np.random.RandomState | np.random.Generator | None = 0,
        progress: bool = False,
    ) -> None:
        self.epsilon = epsilon
        self.loss = loss
        self.quantile = quantile
        self.power = power
        self.dispersion = dispersion
        self.alphas = alphas
        self.cv = cv
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.formula = formula
        self.cells = cells
        self.standardize = standardize
        self.method = method
        self.estimator = estimator
        self.projector = projector
        self.assumptions = assumptions
        self.random_state = random_state
        self.progress = progress


class RobustClassifierCV(TunedModel, RobustClassifier):
    """A `RobustClassifier` that chooses `alpha` by the trimmed loss of held-out rows.

    A pilot fit finds the rows to trust. Folds of those are fitted along a path of alphas, each from
    the last, and the model is then fitted anew at the best.

    Args:
        alphas: Those to try. None finds a path that suits the units of X and y.
        cv: A number of shuffled folds, a scikit-learn splitter, or pairs of row numbers. After
            `fit(groups=)`, a number keeps each source in one fold, and a splitter gets the groups.
        epsilon, loss, class_weight, l1_ratio, fit_intercept, formula: As there.
        cells, standardize, method, estimator, projector, assumptions, random_state: Likewise.
        progress: Whether to show a bar for each of the two fits, and one for the alphas.

    Attributes:
        alpha_: The chosen one. The other attributes are those of a `RobustClassifier` with that.
        alphas_: Those that were tried, the strongest first.
        cv_losses_: For each, the mean loss of the trusted rows while they were held out.
    """

    def __init__(
        self,
        epsilon: float = 0.1,
        *,
        loss: Loss | str = "logistic",
        alphas: Sequence[float] | Array | None = None,
        cv: object = 5,
        l1_ratio: float = 0.0,
        fit_intercept: bool = True,
        formula: str | None = None,
        class_weight: ClassWeight = None,
        cells: CellScreen | str | None = None,
        standardize: bool = False,
        method: Method | str = "screening",
        estimator: RobustMeanEstimator | str = "evidence",
        projector: Projector | None = None,
        assumptions: Assumptions | None = None,
        random_state: int | np.random.RandomState | np.random.Generator | None = 0,
        progress: bool = False,
    ) -> None:
        self.epsilon = epsilon
        self.loss = loss
        self.alphas = alphas
        self.cv = cv
        self.l1_ratio = l1_ratio
        self.fit_intercept = fit_intercept
        self.formula = formula
        self.class_weight = class_weight
        self.cells = cells
        self.standardize = standardize
        self.method = method
        self.estimator = estimator
        self.projector = projector
        self.assumptions = assumptions
        self.random_state = random_state
        self.progress = progress
