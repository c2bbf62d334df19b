"""Carries a decision on a sample over to all rows."""

import attrs
import numpy as np
import scipy

from rsco_core import Array, Problem, TabularProblem
from rsco_plugins._statistics import Mask
from rsco_plugins.methods._labels.columns import nonzero
from rsco_plugins.methods._labels.labelled_rows import LabelledRows
from rsco_plugins.methods._labels.linear_rows import misfits as misfits_at
from rsco_plugins.methods._labels.linear_rows import squared_shifts
from rsco_plugins.methods._labels.rows import Reading
from rsco_plugins.methods._trust.table import HUGE

# An error four times the sample's largest is no part of its tail.
_CEILING = 16.0
_THIN = 10  # rows


@attrs.frozen(eq=False)
class LikeTheSample:
    """Trusts each row as much as the row of the sample that lies nearest to it.

    A row's place is its misfit to the winner, and how far the ordinary fit differs there.

    Attributes:
        units: The usual size of each of the two.
        places, trust: Of the sample's rows.
        ceiling: A misfit above which no row is trusted.
        thin: Columns of which the sample says too little. Rows that use them are trusted.
    """

    w: Array
    ordinary: Array
    units: Array
    places: Array
    trust: Array
    ceiling: float
    thin: Mask
    outputs: int

    @staticmethod
    def of(rows: LabelledRows, winner: Reading, ordinary: Reading) -> "LikeTheSample":
        shifts = squared_shifts(winner.predictions, ordinary.predictions)
        units = np.array([rows.usual_misfit(winner), rows.size_biased(shifts, winner.trust) or 1.0])
        return LikeTheSample(
            winner.w,
            ordinary.w,
            units,
            np.log1p(np.c_[winner.misfits, shifts] / units),
            winner.trust,
            _CEILING * max(winner.misfits[winner.trust > 0].max(), units[0]),
            np.asarray(winner.trust @ nonzero(rows.problem.cells())) < _THIN,
            winner.predictions[0].size,
        )

    @np.errstate(all="ignore")
    def __call__(self, block: Problem) -> Array:
        assert isinstance(block, TabularProblem)
        z = block.predictions(self.w)
        misfits = misfits_at(block, z)
        trust = (misfits <= self.ceiling).astype(np.float64)
        if self.trust.min() < 1:
            shifts = squared_shifts(z, block.predictions(self.ordinary))
            places = np.log1p(np.c_[misfits, shifts] / self.units)
            # Most rows lie far inside all that the sample distrusts, and need no search.
            inside = self.places[self.trust < 1].sum(axis=1).min() / 2
            unclear = np.flatnonzero(trust * (places.sum(axis=1) >= inside))
            trust[unclear] = self.trust[scipy.spatial.KDTree(self.places).query(places[unclear])[1]]
        if self.thin.any():
            uses = nonzero(block.cells()[:, self.thin]) @ np.ones(self.thin.sum())
            trust[(uses > 0) & (misfits < np.sqrt(HUGE))] = 1
        return trust * np.sign(block.features.sample_weight)

    def knowing(self, w: Array) -> "LikeTheSample":
        """With the thin columns' coefficients from w, so that every row can be judged."""
        own, ordinary, thin = self.w.copy(), self.ordinary.copy(), np.flatnonzero(self.thin)
        for known in (own, ordinary):
            known.reshape(self.outputs, -1)[:, thin] = w.reshape(self.outputs, -1)[:, thin]
        return attrs.evolve(self, w=own, ordinary=ordinary, thin=np.zeros_like(self.thin))
