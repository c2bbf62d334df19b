"""Asks the targets whether a column's tail holds real values.

Its rows are predicted by a fit that has not seen them: from the cell as written, from the cell as a
blank, and from the edge of the other values, since a real effect may level off.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from rsco_core import Array, Candidate, Sample
from rsco_plugins._data.rows import dense
from rsco_plugins._statistics import Indices, Mask
from rsco_plugins._whitening import scaled_axes
from rsco_plugins.screening._limits import CellLimits
from rsco_plugins.screening._profiles import CellProfile
from rsco_plugins.screening._residuals import least_losses
from rsco_plugins.screening._tables import HUGE, as_table, class_count, has_labels, precisions
from rsco_plugins.screening.cells._tails import Tail, column_tails

# Blanks must beat the cells by so many standard errors, and any other account by so many nats.
_ERRORS, _NATS = 3.0, 3.0
# The tails that one fit leaves out hold at most this share of the rows, unless one alone has more.
_AT_ONCE = 1 / 3
# Any target may be bad too. So noise has Student's law, and a label is random at this rate.
_FREEDOM, _RANDOM = 4, 0.05
# A lower log likelihood is that of a bad target.
_LEAST = -2.5
_RIDGE = 1e-6


def refuted_tails(sample: Sample, limits: CellLimits, answer: Candidate) -> Iterator[Tail]:
    """Of those in which the `answer` trusts rows. Cells beyond the `limits` are improbable."""
    profile, evidence = sample.shared(CellProfile), sample.counts / sample.repeats
    cells = dense(profile.cells)
    tails = column_tails(cells, profile.ranges, evidence, sample.room / sample.repeats)
    for batch, is_out in _batches([t for t in tails if answer.trust[t.rows].any()], sample):
        if not (rest := answer.trust * ~is_out).any():
            continue
        witness = _Witness(sample, sample.fit_one(rest, answer))
        for tail in batch:
            values = cells[tail.rows, tail.column]
            is_probable = (limits.low[tail.column] <= values) & (values <= limits.high[tail.column])
            if witness.refutes(tail, answer) if is_probable.any() else witness.doubts(tail):
                yield tail


def _batches(tails: Sequence[Tail], sample: Sample) -> Iterator[tuple[list[Tail], Mask]]:
    """Some tails, and their rows."""
    batch, is_out = list[Tail](), np.zeros(len(sample.counts), bool)
    for tail in tails:
        (own := np.zeros_like(is_out))[tail.rows] = True
        if batch and sample.counts @ (is_out | own) > _AT_ONCE * sample.total:
            yield batch, is_out
            batch, is_out = [], np.zeros_like(own)
        batch, is_out = [*batch, tail], is_out | own
    if batch:
        yield batch, is_out


class _Witness:
    """A fit to the rows outside some tails, and the law of their cells."""

    def __init__(self, sample: Sample, fit: Candidate) -> None:
        self._fit, self._table = fit, as_table(sample.problem)
        self._profile, self._evidence = sample.shared(CellProfile), sample.counts / sample.repeats
        self._precisions = precisions(self._table)
        self._noise = sample.mean(fit.misfits, fit.trust) + sample.tolerance + 1 / HUGE
        rows = np.flatnonzero(shares := fit.trust * sample.counts)
        standard, shares = dense(self._profile.standard)[rows], shares[rows] / shares.sum()
        self._center = shares @ standard
        centred = np.sqrt(shares)[:, None] * (standard - self._center)
        variances, axes, _ = scaled_axes(centred.T @ centred)
        self._inverse = axes / (variances.clip(0) + _RIDGE) @ axes.T

    def doubts(self, tail: Tail) -> bool:
        """Whether blanks are the likeliest account of cells that are improbable anyway."""
        written, levelled, blank = self._accounts(tail, tail.rows) @ self._evidence[tail.rows]
        if not tail.is_apart:  # Then the column itself may just have a heavy tail.
            return bool(blank > max(written, levelled) + _NATS)
        return bool(blank > max(written, levelled - _NATS))

    def refutes(self, tail: Tail, answer: Candidate) -> bool:
        """Whether blanks are clearly likelier than any account in which the cells are real."""
        evidence, others = self._evidence[tail.rows], self._fit.trust * self._evidence
        written, levelled, blank = self._accounts(tail, tail.rows)
        if evidence @ (blank - written) <= _ERRORS * np.sqrt(evidence @ (blank - written) ** 2):
            return False
        # Blanks must also explain these rows as they would explain any: no worse, and no better.
        rows = np.flatnonzero(others)
        usual, own = self._accounts(tail, rows)[2].clip(_LEAST), blank.clip(_LEAST)
        mean = np.average(usual, weights=others[rows])
        if abs(evidence @ (mean - own)) > _ERRORS * np.sqrt(evidence @ (mean - own) ** 2):
            return False
        # The slope may be unsure, so that the answer has one that suits all rows.
        theirs, ours = self._likelihoods(answer.misfits), self._likelihoods(self._fit.misfits)
        bent = evidence @ theirs[tail.rows] + others @ (theirs - ours)
        # If the neighbours side against their cells too, the effect has merely turned.
        near = self._accounts(tail, tail.neighbours) @ self._evidence[tail.neighbours]
        return bool(evidence @ blank > max(evidence @ levelled, bent) + _NATS and near[0] > near[2])

    def _accounts(self, tail: Tail, rows: Indices) -> Array:
        """These rows' log likelihoods: with their cells as written, at the edge, and blank."""
        at, profile = tail.column, self._profile
        cells, inverse = dense(profile.cells)[rows, at], self._inverse[at]
        surplus = (dense(profile.standard)[rows] - self._center) @ inverse / inverse[at]
        blanks = cells - surplus * profile.ranges.scale[at]
        blanks = tail.sign * np.minimum(tail.sign * blanks, tail.sign * tail.edge)
        moves = (values - cells for values in (cells, tail.edge, blanks))
        return self._likelihoods(np.array([self._misfits(rows, at, each) for each in moves]))

    def _misfits(self, rows: Indices, column: int, moves: Array) -> Array:
        """If these rows' cells are moved so."""
        loss, y, z = self._table.loss, self._table.targets[rows], self._fit.predictions[rows]
        slopes = self._fit.w.reshape(z[0].size, -1)[:, column]
        losses = loss.values((z + np.outer(moves, slopes).reshape(z.shape)).clip(-HUGE, HUGE), y)
        if not has_labels(self._table):
            losses = (losses - least_losses(loss, y)) * self._precisions[rows]
        return np.asarray(np.fmin(losses, HUGE).clip(0))

    def _likelihoods(self, misfits: Array) -> Array:
        if has_labels(self._table):
            return np.log(np.exp(-misfits) + _RANDOM / class_count(self._table))
        return np.asarray(-(_FREEDOM + 1) / 2 * np.log1p(misfits / self._noise / _FREEDOM))
