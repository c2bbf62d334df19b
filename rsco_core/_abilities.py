"""What a problem may offer beyond gradients. A component requires one by its name in `offers`."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Protocol, TypeAlias, TypeVar, runtime_checkable

import attrs
import numpy as np

from rsco_core._components import Projector
from rsco_core._errors import DataWarning
from rsco_core._loss import Loss
from rsco_core._problem import Gradients, Problem
from rsco_core._types import Array, Proximal

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_T = TypeVar("_T")

Trust: TypeAlias = Array | Callable[[Problem], Array]
"""A factor in [0, 1] for each row's sample weight, or a function that gives those of any subset.

A function runs where the rows are stored, so it must judge each row on its own.
"""


@attrs.frozen(eq=False)
class Fit:
    """A minimizer of the risk on trusted rows.

    Attributes:
        gradient_norm: Of the trusted rows' mean gradient, at w or the last point before it.
        kept: The share of the sample weight that was trusted.
        loss: For a linear model, the loss that was minimized, with any scale that it adapted.
    """

    w: Array
    converged: bool
    gradient_norm: float
    kept: float
    loss: Loss | None = None


@runtime_checkable
class ValuedProblem(Problem, Protocol):
    """Offers `"losses"`."""

    def losses(self, w: Array, /) -> Array:
        """Every sample's loss, penalty included, of shape (n,). An overflow is a huge number."""


@runtime_checkable
class DivisibleProblem(Problem, Protocol):
    """Offers `"subset"`."""

    def subset(self, rows: np.ndarray[tuple[int, ...], np.dtype[np.intp]], /) -> Problem:
        """The problem of these row numbers alone, in this order, with the same abilities."""


@runtime_checkable
class FittableProblem(Problem, Protocol):
    """Offers `"fit"`: it has a faster or more exact learner than gradient descent."""

    def fit(self, trust: Trust, domain: Projector, start: Array, /, *, rough: bool = False) -> Fit:
        """Minimize over the domain. A `rough` fit may leave a thousandth of the risk.

        With a kink in the loss, it may leave a hundredth or two.
        """


@runtime_checkable
class TabularProblem(ValuedProblem, Protocol):
    """Offers `"features"`: a row's loss depends on w through a linear prediction.

    If it has `labels`, it thereby offers `"labels"`. Any other problem offers `"residuals"`.
    """

    @property
    def loss(self) -> Loss: ...

    @property
    def features(self) -> Gradients:
        """The rows of X as an operator, with a last column of ones if there is an intercept."""

    def cells(self) -> "Array | csr_array[np.float64]":
        """X itself, without the intercept, and read-only. Only a problem in memory has it."""

    @property
    def targets(self) -> Array:
        """y, as the loss takes it."""

    @property
    def labels(self) -> np.ndarray[tuple[int, ...], np.dtype[np.intp]] | None:
        """Each row's class as a number from 0, or None unless the targets are classes."""

    def predictions(self, w: Array, /) -> Array:
        """z, offset included, in the shape of `targets`."""

    def row_losses(self, z: Array, /) -> Array:
        """Each row's loss at the prediction z, with its precision and without the penalty."""

    def per_row(self, trust: Trust, /) -> Array | Callable[[], Array]:
        """The factors themselves. For rows on workers, a function that fetches them when called."""

    def on_sample(
        self, size: int, rng: np.random.Generator, job: Callable[["TabularProblem"], _T], /
    ) -> _T:
        """Run `job`, where the rows are stored, on an in-memory problem of about `size` rows.

        Rows are drawn in proportion to their weight, and reweighted so that the sample is
        unbiased. A problem that is no larger is handed over whole.
        """


@runtime_checkable
class DescribedProblem(Protocol):
    """A `TabularProblem` that knows what its columns are. Having these members is enough."""

    @property
    def names(self) -> tuple[str, ...]:
        """Of the columns, or none."""

    @property
    def levels(self) -> tuple[int, ...] | None:
        """The places of the columns that mark a level with a 1, if they are known."""


@runtime_checkable
class PrecisionProblem(Protocol):
    """A `TabularProblem` that can leave out its precisions. Having this member is enough."""

    def without_precision(self) -> TabularProblem:
        """The same problem, with a precision of 1 in each row; itself if it has no other."""


@runtime_checkable
class StreamingProblem(Protocol):
    """A `TabularProblem` that can pass over all its rows. Having these members is enough.

    Without them, screening may miss a rare level, and its warnings rest on a sample.
    """

    def summed(self, job: Callable[[TabularProblem], tuple[Array, ...]], /) -> tuple[Array, ...]:
        """One pass: each of the arrays that `job` gives for a block of rows, summed over all."""

    def on_sample(
        self,
        size: int,
        rng: np.random.Generator,
        job: Callable[[TabularProblem], _T],
        /,
        emphasis: Callable[[Problem], Array] | None = None,
    ) -> _T:
        """`emphasis` gives each row of a block a factor of 1 or more on its chance to be drawn."""


@runtime_checkable
class ReviewingProblem(Protocol):
    """A problem that looks over the answer of any method. Having this member is enough."""

    def data_warnings(
        self, w: Array, trust: Array, epsilon: float, proximal: Proximal, /
    ) -> Iterable[DataWarning]:
        """They are issued, but are no caveats. `proximal` holds the builder's domain and penalty.

        It is not called while the trust is still on workers.
        """
