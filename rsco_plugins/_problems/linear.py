"""Linear models on dense, sparse or Dask data."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence, Set

import attrs
import numpy as np

from rsco_core import (
    Array,
    BoundedLoss,
    ClassLoss,
    DataWarning,
    Fit,
    Gradients,
    Loss,
    Perturbation,
    Problem,
    Projector,
    Proximal,
    Survey,
    TabularProblem,
    Trust,
)
from rsco_plugins import _checks
from rsco_plugins._data import intake, kernels, sampling
from rsco_plugins._data.batch import Batch, Column, as_targets, class_numbers
from rsco_plugins._data.design import Design
from rsco_plugins._data.groups import Groups
from rsco_plugins._data.linear_gradients import LinearGradients, finite
from rsco_plugins._data.rows import Block, T
from rsco_plugins._data.sampling import Census
from rsco_plugins._data.store import LocalStore, Store
from rsco_plugins._learners.linear.trusted import BatchTrust
from rsco_plugins._learners.refit import refit
from rsco_plugins._problems import separation, slips
from rsco_plugins._problems.constants import FROM_GRADIENTS, largest_second_moment
from rsco_plugins._problems.fitted_rows import FittedRows
from rsco_plugins._problems.fitting import Fitter
from rsco_plugins._problems.form import (
    Form,
    as_loss,
    check_shapes,
    class_count,
    described,
    share,
    with_blanks,
    with_marks,
)
from rsco_plugins._problems.pooled import PooledProblem
from rsco_plugins._problems.scales import column_scales
from rsco_plugins._statistics import Indices, Mask, balancing_factors

# So many rows give a column's scale to about a hundredth.
_SCALED_ROWS = 10_000


class LinearProblem:
    """fᵢ(w) = precisionᵢ · loss(xᵢ · w + offsetᵢ, yᵢ) + the penalty.

    Args:
        X: An (n, d) array, data frame, scipy sparse matrix or Dask array. A dense one is not
            copied, so leave it unchanged while the problem is in use.
        y: n targets. Classes are numbered from 0; two may also be −1 and 1.
        loss: A registered name, or an instance.
        fit_intercept: Adds a last coordinate to w. The domain bounds it, the penalty does not.
        alpha, l1_ratio: The penalty is alpha · (l1_ratio · ‖w‖₁ + (1 − l1_ratio) · ‖w‖² / 2).
        sample_weight: How many samples each row stands for.
        offset: A known part of each row's prediction, such as the logarithm of an exposure.
        precision: A factor on each row's loss. Unlike a weight, it takes no share of ε.
        groups: A label for each row's source, such as its site. ε is then a share of the sources'
            weight; see `GroupedProblem`.
        classes: How many there are, if y may lack some or the loss is not a `ClassLoss`. With
            more than two, w holds one class's coefficients and intercept after another's.
        names: Of the columns, for warnings.
        levels: The places of the columns that mark a level with a 1. By default a method guesses.
        standardize: Whether the penalty is on each coefficient times its column's robust scale.
        blanks: Whether X may hold NaN and infinities, for `Screening(cells="mend")` to fill in.

    Beside a Dask X, the per-row arguments may be Dask arrays too, and stay on the workers.
    """

    def __init__(
        self,
        X: object,
        y: object,
        loss: Loss | str,
        *,
        fit_intercept: bool = False,
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        sample_weight: object = None,
        offset: object = None,
        precision: object = None,
        groups: object = None,
        classes: int | None = None,
        names: Sequence[str] | None = None,
        levels: Sequence[int] | None = None,
        standardize: bool = False,
        blanks: bool = False,
    ) -> None:
        loss, intercept = as_loss(loss), _checks.flag("fit_intercept", fit_intercept)
        penalty = _checks.number("alpha", alpha), share("l1_ratio", l1_ratio)
        if classes is not None and _checks.count("classes", classes) < 2:
            raise ValueError(f"classes must be 2 or more; got {classes}.")
        given: dict[Column, object] = {"y": y, "sample_weight": sample_weight}
        store = intake.as_store(X, {**given, "offset": offset, "precision": precision})
        of_classes = classes is not None or isinstance(loss, ClassLoss)
        blanks = _checks.flag("blanks", blanks)
        censuses, labels, has_blanks = intake.inspect(store, loss, of_classes, blanks)
        count = class_count(loss, labels, classes, store.rows.shape[0]) if of_classes else None
        form = Form(loss, store.rows.shape[1], intercept, *penalty, count, has_blanks=has_blanks)
        if form.outputs > 1 and offset is not None:
            raise ValueError(f"offset needs one prediction for each row; got {count} classes.")
        check_shapes(form)
        if groups is not None:
            found = Groups.of(groups, store.rows.shape[0])
            store = store.with_column("groups", found.numbers.astype(np.float64))
            form = attrs.evolve(form, group_names=found.plain_names)
        doubts = *slips.misaligned(X, y), *slips.misaligned(X, groups, "groups")
        self._hold(store, described(form, names, levels), censuses, *doubts)
        if _checks.flag("standardize", standardize):
            scales = self.on_sample(_SCALED_ROWS, np.random.default_rng(0), self._scales_of)
            self._hold(store, attrs.evolve(self._form, scales=scales), censuses, *self._doubts)

    def _hold(
        self, store: Store, form: Form, censuses: Sequence[Census], *doubts: DataWarning
    ) -> None:
        self._doubts = doubts
        self._store, self._form, self._censuses = store, form, censuses
        self._design = Design(store.rows, form.intercept)
        self._fitter = Fitter(store, form, censuses)
        self._targets: Array | None = None

    @property
    def n_samples(self) -> int:
        return self._store.rows.shape[0]

    @property
    def dim(self) -> int:
        return self._form.dim

    @functools.cached_property
    def offers(self) -> Set[str]:
        offers = {*FROM_GRADIENTS, "perturbation", "losses", "subset", "fit", "features"}
        offers |= {"labels" if self._form.classes else "residuals"}
        offers |= {"mending"} if self._store.in_memory is not None else set()
        offers |= {"groups"} if self._form.group_names else set()
        bounded = isinstance(self.loss, BoundedLoss) and self.loss.curvature_bound < math.inf
        if not bounded or self._form.l1.any():
            offers -= {"smoothness", "sample_smoothness"}
        return frozenset(offers - {"perturbation"} if self._form.l1.any() else offers)

    @property
    def loss(self) -> Loss:
        return self._form.loss

    @property
    def names(self) -> tuple[str, ...]:
        return self._form.names

    @property
    def levels(self) -> tuple[int, ...] | None:
        return self._form.levels

    @property
    def filled(self) -> Mapping[int, Array]:
        return self._form.filled

    @property
    def groups(self) -> Indices:
        """Without sources, each row is its own."""
        if not self.group_names:
            return np.arange(self.n_samples)
        return self._store.column("groups").astype(np.intp)

    @property
    def group_names(self) -> Sequence[object]:
        return self._form.group_names

    @property
    def l1_weights(self) -> Array:
        """The L1 part of the penalty is `l1_weights` · |w|."""
        return self._form.l1.copy()

    @property
    def l2_weights(self) -> Array:
        """The L2 part of the penalty is `l2_weights` · w² / 2."""
        return self._form.ridge.copy()

    def cells(self) -> Block:
        if (batch := self._store.in_memory) is None:
            raise ValueError("X is on Dask workers; use on_sample() or subset() to get some rows.")
        if not isinstance(batch.X, np.ndarray):
            return batch.X
        view = batch.X.astype(np.float64, copy=False).view()
        view.flags.writeable = False
        return view

    @property
    def features(self) -> Gradients:
        return self._rows_times(np.ones(self.n_samples))

    @property
    def targets(self) -> Array:
        if self._targets is None:
            self._targets = as_targets(self._store.column("y"), self._form.classes)
        return self._targets

    @property
    def labels(self) -> Indices | None:
        return class_numbers(self._store.column("y")) if self._form.classes else None

    def predictions(self, w: Array, /) -> Array:
        w, outputs = _checks.point(w, self.dim), self._form.outputs
        if w.any():
            self._refuse_blanks()
        with np.errstate(over="ignore", invalid="ignore"):
            z = self._design.times(w if outputs == 1 else w.reshape(outputs, -1).T)
            return finite(z + self._store.column("offset") if "offset" in self._store.names else z)

    def row_losses(self, z: Array, /) -> Array:
        with np.errstate(all="ignore"):
            return self._precise(self.loss.values(z, self.targets))

    def losses(self, w: Array, /) -> Array:
        values = self.row_losses(self.predictions(w))
        with np.errstate(over="ignore"):
            return finite(values + self._form.penalty(np.asarray(w, dtype=np.float64)))

    def gradients(self, w: Array, /) -> Gradients:
        self._refuse_blanks()
        w = _checks.point(w, self.dim)
        with np.errstate(all="ignore"):
            slopes = self._precise(self.loss.slopes(self.predictions(w), self.targets))
        penalty = self._form.ridge * w + self._form.l1 * np.sign(w)
        return LinearGradients(self._design, slopes.reshape(len(slopes), -1), penalty, self._weight)

    def estimate(self, name: str, survey: Survey, /) -> float:
        self._refuse_blanks()
        loss, form, precision = self.loss, self._form, self._precise(np.ones(self.n_samples))
        if name == "smoothness" and isinstance(loss, BoundedLoss):
            moment = largest_second_moment(self._rows_times(np.sqrt(precision)), survey)
            return loss.curvature_bound * moment + float(form.ridge.max())
        if name not in ("lipschitz", "second_moment"):
            return FROM_GRADIENTS[name](self, survey)
        if not isinstance(loss, BoundedLoss) or loss.slope_bound == math.inf:
            return FROM_GRADIENTS[name](self, survey) if survey.diameter < math.inf else math.inf
        reach = math.hypot(*survey.start) + survey.diameter
        penalty = math.hypot(*form.l1) + (
            float(form.ridge.max()) * reach if form.ridge.any() else 0
        )
        moment = largest_second_moment(self._rows_times(precision), survey)
        return loss.slope_bound * math.sqrt(moment) + penalty

    def perturbed(self, draw: Perturbation, rng: np.random.Generator, /) -> "LinearProblem":
        """A linear loss sees its offset uᵢ only as Aᵢuᵢ. The penalty is smooth, and stays put."""
        seed, outputs, width = int(rng.integers(2**63)), self._form.outputs, self._design.width
        kernel = functools.partial(kernels.perturbation_products, draw, seed, outputs, width)
        nudges = self._store.rows.stack(kernel, np.arange(self.n_samples, dtype=np.float64))
        with np.errstate(over="ignore"):
            offset = self.predictions(np.zeros(self.dim)) + nudges.reshape(self.targets.shape)
        return _problem(
            self._store.with_column("offset", finite(offset)), self._form, self._censuses
        )

    def without_l1(self) -> "LinearProblem":
        """The same problem, less the L1 part of its penalty."""
        form = attrs.evolve(
            self._form, alpha=self._form.alpha * (1 - self._form.l1_ratio), l1_ratio=0.0
        )
        return _problem(self._store, form, self._censuses)

    def without_precision(self) -> "LinearProblem":
        """The same problem, with a precision of 1 in each row."""
        if "precision" not in self._store.names:
            return self
        store = self._store.with_column("precision", np.ones(self.n_samples))
        return _problem(store, self._form, self._censuses)

    def pooled(self) -> Problem:
        """A sample for each source: its rows' mean loss."""
        return PooledProblem(self, self._weight)

    def without_groups(self, numbers: Indices, /) -> "LinearProblem":
        """The same rows, of which those of these sources have no weight."""
        weight = self._weight * ~np.isin(self.groups, numbers)
        store = self._store.with_column("sample_weight", weight)
        return _problem(store, self._form, sampling.censuses_of(weight, store.edges))

    def mended(
        self,
        cells: Array,
        is_mended: Mask,
        /,
        *,
        marked: Sequence[int] = (),
        offset: Array | None = None,
        precision: Array | None = None,
    ) -> "LinearProblem":
        """See `MendableProblem`. A standardized penalty takes its scales from the other cells."""
        form, columns = self._form, {name: self._store.column(name) for name in self._store.names}
        if offset is not None:
            columns["offset"] = columns.get("offset", 0) + offset
        if precision is not None:
            columns["precision"] = columns.get("precision", 1) * precision
        if is_mended.any():
            form = with_blanks(form, np.where(is_mended, np.nan, cells), self._weight)
        table = np.hstack([cells, is_mended[:, [*marked]]]) if len(marked) else cells
        store = LocalStore(Batch(table, columns))
        return _problem(store, with_marks(form, marked), self._censuses, *self._doubts)

    def subset(self, rows: Indices, /) -> "LinearProblem":
        """In memory, wherever this problem is."""
        distinct, places = np.unique(_checks.row_numbers(rows, self.n_samples), return_inverse=True)
        picks = sampling.numbered(distinct, self._store.edges)
        return _in_memory(self._form, self._store.on_picks(picks, lambda batch: batch.take(places)))

    def per_row(self, trust: Trust, /) -> Array | Callable[[], Array]:
        judge, store = self._of_batches(trust), self._store
        if not callable(judge):
            return judge
        if store.in_memory is not None:
            return judge(store.in_memory)
        return lambda: np.concatenate(store.each(judge))

    def on_sample(
        self,
        size: int,
        rng: np.random.Generator,
        job: Callable[[TabularProblem], T],
        /,
        emphasis: Callable[[TabularProblem], Array] | None = None,
    ) -> T:
        """`emphasis` gives each row of a block a factor of 1 or more on its chance to be drawn."""
        form, size = self._form, _checks.count("size", size)
        if emphasis is None:
            picks = sampling.drawn(self._censuses, size, rng)
        else:
            picks = sampling.drawn_with_emphasis(
                self._store, lambda batch: emphasis(_in_memory(form, batch)), size, rng
            )
        return self._store.on_picks(picks, lambda batch: job(_in_memory(form, batch)))

    def summed(self, job: Callable[[TabularProblem], tuple[Array, ...]], /) -> tuple[Array, ...]:
        """One pass: each of the arrays that `job` gives for a block of rows, summed over all."""
        form = self._form
        return tuple(map(np.asarray, self._store.total(lambda b: job(_in_memory(form, b)))))

    def fit(self, trust: Trust, domain: Projector, start: Array, /, *, rough: bool = False) -> Fit:
        """An exact fit first adapts an `AdaptiveLoss` to the trusted rows; see `Fit.loss`."""
        self._refuse_blanks()
        if self._form.balance is not None and not rough:
            trust = factors() if callable(factors := self.per_row(trust)) else factors
            return self._rebalanced(trust, self._form.balance).fit(trust, domain, start)
        judge, start = self._of_batches(trust), _checks.point(start, self.dim)
        loss, start = (self.loss, start) if rough else self._fitter.adapted(judge, start, domain)
        return self._fitter.fit(loss, judge, domain, start, rough)

    def adapted_loss(self, w: Array, trust: Trust, /) -> Loss:
        """The loss with any scale or dispersion that suits the trusted rows at w."""
        return self._fitter.adapted(self._of_batches(trust), _checks.point(w, self.dim), None)[0]

    def data_warnings(
        self, w: Array, trust: Array, epsilon: float, proximal: Proximal, /
    ) -> list[DataWarning]:
        """Of a misaligned index, a common code, and a loss without a minimum. Not with Dask."""
        if self._store.in_memory is None or not trust @ self._weight:
            return []
        fitted = FittedRows(
            problem=self,
            design=self._design,
            w=w.reshape(self._form.outputs, -1),
            trust=trust,
            precision=self._precise(np.ones(self.n_samples)),
            alpha=self._form.alpha,
        )
        names = self.names or [f"x{place}" for place in range(self._form.features)]
        with np.errstate(all="ignore"):
            codes = [*slips.codes(fitted, names, self.filled)] if epsilon else []
            return [*self._doubts, *codes, *separation.no_best_fit(fitted, names, proximal)]

    def _refuse_blanks(self) -> None:
        if self._form.has_blanks:
            intake.check_finite(self._store.rows)

    def _scales_of(self, sample: TabularProblem) -> Array:
        return column_scales(sample.cells(), sample.features.sample_weight, self.levels or ())

    def _rebalanced(self, trust: Array, before: Array) -> "LinearProblem":
        labels = class_numbers(self._store.column("y"))
        factors = balancing_factors(labels, trust * self._weight, len(before)) / before
        store = self._store.with_column("precision", self._precise(factors[labels]))
        return _problem(store, attrs.evolve(self._form, balance=None), self._censuses)

    def _of_batches(self, trust: Trust) -> BatchTrust:
        if not callable(trust):
            return _checks.trust(trust, self.n_samples)
        form = self._form
        return lambda batch: _checks.trust(trust(_in_memory(form, batch)), len(batch))

    @property
    def _weight(self) -> Array:
        given = "sample_weight" in self._store.names
        return self._store.column("sample_weight") if given else np.ones(self.n_samples)

    def _precise(self, values: Array) -> Array:
        if "precision" not in self._store.names:
            return finite(values)
        return finite((self._store.column("precision") * finite(values).T).T)

    def _rows_times(self, factors: Array) -> Gradients:
        zeros = np.zeros(self._design.width)
        return LinearGradients(self._design, factors[:, None], zeros, self._weight)


def rough_fits(
    problem: Problem, trusts: Sequence[Array], domain: Projector, starts: Sequence[Array]
) -> list[Array]:
    """The w of a rough `refit` to each trust. A linear problem fits them together."""
    if not (isinstance(problem, LinearProblem) and type(problem).fit is LinearProblem.fit):
        pairs = zip(trusts, starts, strict=True)
        return [refit(problem, trust, domain, start, rough=True).w for trust, start in pairs]
    problem._refuse_blanks()
    checked = [_checks.trust(trust, problem.n_samples) for trust in trusts]
    return [fit.w for fit in problem._fitter.rough_fits(checked, domain, starts)]


def rebalancing(problem: LinearProblem, factors: Array) -> LinearProblem:
    """Its exact fit balances the trusted classes, in place of these factors in its precisions."""
    return _problem(problem._store, attrs.evolve(problem._form, balance=factors), problem._censuses)


def penalized(problem: LinearProblem, alpha: float, loss: Loss) -> LinearProblem:
    """The same rows, under another penalty and loss."""
    form = attrs.evolve(problem._form, alpha=alpha, loss=loss)
    return _problem(problem._store, form, problem._censuses)


def with_penalty_times(problem: TabularProblem, factor: float) -> TabularProblem:
    """Itself if it has no penalty, or is a stranger's."""
    if not (isinstance(problem, LinearProblem) and problem._form.alpha):
        return problem
    return penalized(problem, problem._form.alpha * factor, problem.loss)


def _problem(
    store: Store, form: Form, censuses: Sequence[Census], *doubts: DataWarning
) -> LinearProblem:
    """From parts that are checked already."""
    problem = LinearProblem.__new__(LinearProblem)
    problem._hold(store, form, censuses, *doubts)
    return problem


def _in_memory(form: Form, batch: Batch) -> LinearProblem:
    return _problem(LocalStore(batch), form, [Census.of(batch.weight)])
