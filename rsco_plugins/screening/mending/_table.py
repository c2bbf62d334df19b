"""A problem beside its mended cells, and the rough fit that says what to allow for them."""

from typing import cast

import attrs
import numpy as np

from rsco_core import (
    Array,
    Contract,
    LinkedLoss,
    MendableProblem,
    Mended,
    Projector,
    TabularProblem,
)
from rsco_plugins._data.rows import dense
from rsco_plugins._learners.refit import refit
from rsco_plugins._statistics import MAD, Indices, as_counts, quantile
from rsco_plugins.screening._tables import HUGE, bounded, offsets_of, precisions
from rsco_plugins.screening.mending._allowance import Allowance, information
from rsco_plugins.screening.outliers._score_test import forward

# So many fits, unless no mark is new and no more than this share of the rows changes sides.
_ROUGH_FITS, _SETTLED = 3, 0.005
# In noise levels: the rough fit drops a larger residual, and a mark's test clips one to the second.
_GROSS, _CLIPPED = 4.0, 2.5
# Fewer mended rows that err alike may just have bad targets.
_MARKED = 5
# A complete row's noise is at least this share of the usual row's, which includes its unknown part.
_LEAST_NOISE = 0.02
# A priori all that is unknown shows in the residuals, give or take this share.
_SHARE_DOUBT = 0.3


@attrs.frozen(eq=False)
class Layout:
    """Where the effects of the marks lie in a w: after each output's slopes."""

    outputs: int
    columns: int
    marks: int

    def without(self, w: Array) -> Array:
        return np.delete(w.reshape(self.outputs, -1), self._marks, axis=1).ravel()

    def effects(self, w: Array) -> Array:
        return w.reshape(self.outputs, -1)[:, self._marks]

    def joined(self, w: Array, effects: Array | None = None) -> Array:
        rows = w.reshape(self.outputs, -1)
        effects = np.zeros((self.outputs, self.marks)) if effects is None else effects
        return np.hstack([rows[:, : self.columns], effects, rows[:, self.columns :]]).ravel()

    def padded(self, w: Array) -> Array:
        """A row for each output, with an intercept of 0 if it has none."""
        rows = w.reshape(self.outputs, -1)
        return np.pad(rows, [(0, 0), (0, self.columns + self.marks + 1 - rows.shape[1])])

    @property
    def _marks(self) -> slice:
        return slice(self.columns, self.columns + self.marks)


@attrs.frozen
class FreeMarks:
    """The user's domain, which leaves the effects of the marks free."""

    domain: Projector
    layout: Layout

    @property
    def contract(self) -> Contract:
        return Contract(requires=self.domain.contract.requires)

    def project(self, w: Array, /) -> Array:
        layout = self.layout
        return layout.joined(self.domain.project(layout.without(w)), layout.effects(w))


class MendedTable:
    def __init__(self, table: TabularProblem, mended: Mended, trust: Array | float = 1.0) -> None:
        self._table, self.mended, self._of_classes = table, mended, table.labels is not None
        self._offsets, self._precisions = offsets_of(table), precisions(table)
        self._counts = as_counts(table.features.sample_weight) * trust
        self._problems: dict[tuple[int, ...], TabularProblem] = {}

    def layout(self, marked: Indices) -> Layout:
        return Layout(self._table.targets[0].size, self.mended.cells.shape[1], len(marked))

    def problem(self, allowance: Allowance, *, with_offsets: bool = True) -> TabularProblem:
        problem = self._marked(allowance.marked)
        if not self.mended.is_mended.any():
            return problem
        (offset, precision), cells = self._of_rows(allowance), dense(problem.cells())
        return cast(MendableProblem, problem).mended(
            *(cells, np.zeros(cells.shape, bool)),
            offset=offset if with_offsets else None,
            precision=precision,
        )

    def first_allowance(self, domain: Projector, start: Array, epsilon: float) -> Allowance:
        """From a few fits that drop gross errors. Bad rows that turn them cost only efficiency."""
        marked, w, trust = np.zeros(0, np.intp), start, self._first_trust(epsilon)
        if not self._counts @ self.mended.is_mended.any(axis=1):
            return Allowance(marked, self.layout(marked).padded(w))
        problem, factors = self._marked(marked), np.ones_like(trust)
        for index in range(_ROUGH_FITS):
            layout = self.layout(marked)
            w = refit(
                problem,
                trust * factors * (self._counts > 0),
                FreeMarks(domain, layout),
                w,
                rough=True,
            ).w
            allowance = self.allowance(problem, marked, w, np.sign(self._counts))
            offset, factors = self._of_rows(allowance)
            errors = self._errors(problem, w, offset) * np.sqrt(factors / allowance.noise)
            trust, before = self._within(errors, epsilon), trust
            new = self._marks(errors, marked) if index + 1 < _ROUGH_FITS else marked[:0]
            if (
                index
                and not len(new)
                and self._counts @ (trust != before) < _SETTLED * self._counts.sum()
            ):
                break
            if len(new):
                marked = np.append(marked, new)
                effects = np.pad(layout.effects(w), [(0, 0), (0, len(new))])
                w, problem = (
                    self.layout(marked).joined(layout.without(w), effects),
                    self._marked(marked),
                )
                trust = np.maximum(trust, self.mended.is_mended[:, new].any(axis=1))
        return allowance

    def allowance(
        self, problem: TabularProblem, marked: Indices, w: Array, trust: Array
    ) -> Allowance:
        """That which suits the fit w to the `problem`, on the rows that it trusts."""
        found = Allowance(marked, self.layout(marked).padded(w))
        if self._of_classes:
            return found
        weights = self._counts * trust * (self._precisions > 0) + 1 / HUGE
        squares = self._errors(problem, w, None)[0] ** 2
        unknown = self.mended.variances(found.w[:, : self.mended.cells.shape[1]].T)[:, 0]
        unknown = bounded(
            unknown * self._precisions * information(problem.loss, problem.predictions(w))
        )
        noise, share = _variances(squares, unknown, weights)
        return attrs.evolve(found, noise=noise, share=share)

    def _of_rows(self, allowance: Allowance) -> tuple[Array | None, Array]:
        given = self._offsets, self._precisions
        return allowance.of_rows(self.mended, self._table.loss, *given, self._of_classes)

    def _marked(self, marked: Indices) -> TabularProblem:
        if (key := tuple(marked.tolist())) not in self._problems:
            cells, is_mended = self.mended.cells, self.mended.is_mended
            self._problems[key] = cast(MendableProblem, self._table).mended(
                cells, is_mended, marked=key
            )
        return self._problems[key]

    @np.errstate(all="ignore")
    def _errors(self, problem: TabularProblem, w: Array, offset: Array | None) -> Array:
        """Pearson's residuals, with a row for each output."""
        loss, y = problem.loss, problem.targets
        z = problem.predictions(w) + (0 if offset is None else offset)
        if self._of_classes:
            return np.atleast_2d(-loss.slopes(z, y).T)
        errors = y - z
        if isinstance(loss, LinkedLoss):
            errors = -loss.slopes(z, y) / np.sqrt(information(loss, z))
        return bounded(errors * np.sqrt(self._precisions))[None]

    def _first_trust(self, epsilon: float) -> Array:
        y = self._table.targets
        if self._of_classes:
            return np.sign(self._counts)
        sizes = np.abs(y - quantile(y, self._counts, 0.5))
        limit = quantile(sizes, self._counts, 1 - epsilon)
        return np.asarray(1.0 * (sizes <= 2 * limit) if limit else np.ones(len(y)))

    def _within(self, errors: Array, epsilon: float) -> Array:
        """A label's error is bounded, and so never gross."""
        if self._of_classes:
            return np.ones(errors.shape[1])
        sizes = np.abs(errors[0])
        return np.asarray(1.0 * (sizes <= max(_GROSS, quantile(sizes, self._counts, 1 - epsilon))))

    def _marks(self, errors: Array, marked: Indices) -> Indices:
        """Further columns whose mended rows err to one side."""
        is_mended = self.mended.is_mended
        # The levels of one column are blank together.
        is_new = np.append(True, (is_mended[:, 1:] != is_mended[:, :-1]).any(axis=0))
        columns = np.setdiff1d(
            np.flatnonzero(is_new & (self._counts @ is_mended >= _MARKED)), marked
        )
        if not len(columns):
            return columns
        terms = [is_mended[:, columns]]
        found = [forward(terms, each.clip(-_CLIPPED, _CLIPPED), self._counts)[0] for each in errors]
        return np.asarray(columns[np.unique(np.concatenate(found))])


def _variances(squares: Array, unknown: Array, weights: Array) -> tuple[float, float]:
    """The noise, and the share of `unknown` beside it in these squared errors; by scoring."""
    usual = quantile(squares, weights, 0.5) / MAD**2 or np.average(squares, weights=weights)
    usual = max(usual, 1e-12 * np.average(unknown, weights=weights), 1 / HUGE)
    squares, unknown = (np.minimum(values / usual, 1e50) for values in (squares, unknown))
    noise, share = 1.0, 1.0
    for _ in range(5):
        total = noise + share * unknown
        # Gross errors are left out. Were they only clipped, a tenth of them would set the noise.
        seen = np.minimum(squares, _GROSS**2 * total)
        factors = (weights * (seen == squares) + 1 / HUGE) / total**2 / 2
        mean, usual_part = factors @ seen / factors.sum(), factors @ unknown / factors.sum()
        parts, doubt = unknown - usual_part, _SHARE_DOUBT**-2
        share = np.clip((factors * parts @ seen + doubt) / (factors @ parts**2 + doubt), 0, 1)
        noise = max(mean - share * usual_part, _LEAST_NOISE)
    return float(noise * usual), float(share)
