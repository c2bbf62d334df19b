"""Carries a decision on a sample over to all rows."""

import attrs
import numpy as np
import scipy

from rsco_core import Array, Problem, TabularProblem
from rsco_plugins._statistics import Mask
from rsco_plugins.methods._tournament.columns import nonzero
from rsco_plugins.methods._tournament.linear_rows import LinearRows, Misfits
from rsco_plugins.methods._tournament.rows import Reading

# An error four times the sample's largest is no part of its tail.
_CEILING = 16.0
_THIN = 10  # rows


@attrs.frozen(eq=False)
class LikeTheSample:
    """Trusts a row as much as the sample's row that the winner and the ordinary fit see alike.

    Attributes:
        places: The logarithms of those two misfits, for the sample's rows.
        floor: A misfit below which every row of the sample is trusted.
        ceiling: A misfit above which no row is.
        thin: Columns of which the sample says too little. Rows that use them are trusted.
    """

    w: Array
    ordinary: Array
    unit: float
    places: Array
    trust: Array
    floor: float
    ceiling: float
    thin: Mask
    outputs: int

    @staticmethod
    def of(rows: LinearRows, winner: Reading, ordinary: Reading) -> "LikeTheSample":
        unit, misfits = rows.usual_misfit(winner), winner.misfits
        places = np.log1p(np.c_[misfits, ordinary.misfits] / unit)
        floor = misfits[winner.trust < 1].min(initial=np.inf) / 2
        ceiling = _CEILING * max(misfits[winner.trust > 0].max(), unit)
        thin = np.asarray(winner.trust @ nonzero(rows.problem.cells())) < _THIN
        near = misfits >= min(floor, ceiling) / 2
        return LikeTheSample(
            winner.w,
            ordinary.w,
            unit,
            places[near],
            winner.trust[near],
            floor,
            ceiling,
            thin,
            winner.predictions[0].size,
        )

    def __call__(self, block: Problem) -> Array:
        assert isinstance(block, TabularProblem)
        with np.errstate(all="ignore"):
            misfits_of = Misfits(block)
            misfits = misfits_of(block.predictions(self.w))
            trust = (misfits <= self.ceiling).astype(np.float64)
            if len(unclear := np.flatnonzero(trust * (misfits >= self.floor))):
                places = np.c_[misfits, misfits_of(block.predictions(self.ordinary))][unclear]
                nearest = scipy.spatial.KDTree(self.places).query(np.log1p(places / self.unit))[1]
                trust[unclear] = self.trust[nearest]
            if self.thin.any():
                uses = nonzero(block.cells()[:, self.thin]) @ np.ones(self.thin.sum())
                trust[(uses > 0) & (misfits < 1e100)] = 1
        return trust * np.sign(block.features.sample_weight)

    def knowing(self, w: Array) -> "LikeTheSample":
        """With the thin columns' coefficients from w, so that every row can be judged."""
        known, thin = self.w.reshape(self.outputs, -1).copy(), np.flatnonzero(self.thin)
        known[:, thin] = w.reshape(known.shape)[:, thin]
        return attrs.evolve(self, w=known.ravel(), thin=np.zeros_like(self.thin))
