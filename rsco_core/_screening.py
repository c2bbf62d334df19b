"""The four stages of screening, and the values that pass between them.

A stage runs where the rows are stored. So all that it hands back must pickle, and must not refer to
the sample; only arrays of rows, `CellModel.revised` and `Screened.plainly_bad` stay behind.
"""

import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Protocol, TypeAlias, runtime_checkable

import attrs
import numpy as np

from rsco_core._abilities import TabularProblem
from rsco_core._components import Component
from rsco_core._errors import DataWarning
from rsco_core._problem import Problem
from rsco_core._sample import Candidate, Sample
from rsco_core._types import Array

_Mask: TypeAlias = np.ndarray[tuple[int, ...], np.dtype[np.bool_]]
_Places: TypeAlias = np.ndarray[tuple[int, ...], np.dtype[np.intp]]


def _no_places() -> _Places:
    return np.zeros((0, 2), np.intp)


@attrs.frozen(eq=False)
class CellFlags:
    """What is improbable in some rows, whatever a fit predicts of them.

    Attributes:
        excluded: For each row, whether no fit may trust it, as for a wild offset or a paste.
        outlying: The cells that lie far from their column, as `np.argwhere` lists them.
        invalid: Likewise, those that are no level of their column.
    """

    excluded: _Mask
    outlying: _Places = attrs.field(factory=_no_places)
    invalid: _Places = attrs.field(factory=_no_places)

    @functools.cached_property
    def outlying_rows(self) -> _Mask:
        """For each row, whether it has an outlying cell."""
        return np.bincount(self.outlying[:, 0], minlength=len(self.excluded)).astype(np.bool_)

    @functools.cached_property
    def invalid_rows(self) -> _Mask:
        """For each row, whether it has an invalid level."""
        return np.bincount(self.invalid[:, 0], minlength=len(self.excluded)).astype(np.bool_)


@attrs.frozen(eq=False)
class CellModel:
    """What a `CellScreen` has learnt.

    Attributes:
        flags: Of the sample's rows.
        rule: Gives those of any other block of rows. It judges each row on its own.
        findings: For `Result.findings`.
        revised: Is given the fit that the search ends with, whose targets may speak against more
            cells. If it returns another model, the search runs once more, with that one.
    """

    flags: CellFlags
    rule: Callable[[Problem], CellFlags]
    findings: Mapping[str, Array] = attrs.field(factory=dict)
    revised: Callable[[Candidate], "CellModel | None"] | None = attrs.field(
        default=None, kw_only=True
    )


@attrs.frozen(eq=False)
class Start:
    """What a `GroupSearch` asks an `OutlierModel` to go on from.

    Attributes:
        fit: No group of εn rows has turned it. It may lack real rows, which the model takes back.
        removed: 1 for each row that the search has set apart for good, and that gets no trust.
        censored: 1 for each row from among which those were picked: the rest is no fair sample.
        others: Further fits that are worth a try as starts.
        rule: Gives `removed` for any other block of rows. A sample that has removed rows needs it.
        rough: Whether the search wants only a first impression.
    """

    fit: Candidate
    removed: Array = attrs.field(
        default=attrs.Factory(lambda start: np.zeros(len(start.fit.trust)), takes_self=True)
    )
    censored: Array = attrs.field(
        default=attrs.Factory(lambda start: start.removed, takes_self=True)
    )
    others: Sequence[Candidate] = ()
    rule: Callable[[Problem], Array] | None = None
    rough: bool = False


_THE_TRUST = attrs.Factory(lambda screened: screened.trust, takes_self=True)


@attrs.frozen(eq=False)
class Screened:
    """The trust in each row: what an `OutlierModel` returns, and a `GroupSearch` hands on.

    Attributes:
        trust: Of the sample's rows, from 0 to 1.
        rule: Gives that of any other block of rows. It judges each row on its own.
        findings: For `Result.findings`, under names that the cell screen does not use.
        chances: That each row is real, from which `contamination` is estimated. By default `trust`.
        inliers: Weights on the rows that show best how large real errors are. By default `trust`.
        plainly_bad: Gives the share that is bad beyond doubt, even if ε allows fewer. By default 0.
        bad_share: A 95% interval for the share of bad rows. By default from 0 to ε.
        grouped: 1 for each row that went as one of a group. By default, any that went may have.
        smooth_misfit: The variance that a curve would explain, over the noise's. It excuses regret.
        rivals: Fits that the margin is to cover, beside the challengers' proposals.
    """

    trust: Array
    rule: Callable[[Problem], Array]
    findings: Mapping[str, Array] = attrs.field(factory=dict)
    chances: Array = attrs.field(default=_THE_TRUST, kw_only=True)
    inliers: Array = attrs.field(default=_THE_TRUST, kw_only=True)
    plainly_bad: Callable[[], float] = attrs.field(default=float, kw_only=True)
    bad_share: tuple[float, float] | None = attrs.field(default=None, kw_only=True)
    grouped: Array | None = attrs.field(default=None, kw_only=True)
    smooth_misfit: float = attrs.field(default=0.0, kw_only=True)
    rivals: Sequence[Candidate] = attrs.field(default=(), kw_only=True)


@attrs.frozen(eq=False)
class Conclusion:
    """The answer on the whole table, as a `Diagnostic` sees it. A share is of the total weight.

    Attributes:
        w: The final fit.
        epsilon: The user's.
        rows: How many the table has.
        names: Of the columns, or else their places.
        kept: The share that is trusted.
        contamination: The estimated share of bad rows. ε caps it, unless more are plainly bad.
        plainly_bad: The share that is bad beyond doubt.
        in_bad_groups: The share that went with whole sources. The other shares include it, and ε
            bounds the bad rows among the rest.
    """

    w: Array
    epsilon: float
    rows: float
    names: Sequence[str | int]
    kept: float
    contamination: float
    plainly_bad: float
    in_bad_groups: float = attrs.field(default=0.0, kw_only=True)


@runtime_checkable
class CellScreen(Component, Protocol):
    """The first stage: flags the cells that are improbable in their columns."""

    def fit(self, sample: Sample, /) -> CellModel: ...


@runtime_checkable
class GroupSearch(Component, Protocol):
    """The second stage: finds a start that no group of εn rows can turn."""

    def search(
        self, sample: Sample, cells: CellModel, reweight: Callable[[Start], Screened], /
    ) -> Screened:
        """The final trust. `reweight` runs the outlier model, as often as the search likes."""


@runtime_checkable
class OutlierModel(Component, Protocol):
    """The third stage: from a start to each row's chance of being real."""

    def fit(self, sample: Sample, cells: CellModel, start: Start, /) -> Screened:
        """It also decides what becomes of the rows with flagged cells."""


@runtime_checkable
class Diagnostic(Component, Protocol):
    """The last stage: warns of what the user should look at. It changes no answer."""

    def measure(
        self, sample: Sample, cells: CellModel, answer: Screened, fit: Candidate, /
    ) -> Mapping[str, Array] | None:
        """What it needs to know of the sample, whose final `fit` this is. None ends its part."""

    def tally(
        self, measured: Mapping[str, Array], block: Problem, w: Array, trust: Array, /
    ) -> Array:
        """Sums over a block's rows, times their sample weights. It may be empty."""

    def warnings(
        self, measured: Mapping[str, Array], means: Array, conclusion: Conclusion, /
    ) -> Iterable[DataWarning]:
        """`means` are the tallies of all blocks, added up and divided by the total weight."""


@runtime_checkable
class ExplainingStage(Protocol):
    """A stage that gives its own reasons in an estimator's `report`."""

    def reasons(
        self,
        findings: Mapping[str, Array],
        block: TabularProblem,
        w: Array,
        names: Sequence[str],
        /,
    ) -> Iterable[tuple[int, str]]:
        """A row's place in this block of doubted rows and a phrase, for each fault that it sees.

        w is the final fit, and `names` are the columns'. `findings` are those of all stages; a
        report adds `"trusted_range"`, each column's least and largest cell in the kept rows.
        """
