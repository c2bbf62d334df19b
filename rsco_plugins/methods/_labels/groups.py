"""Takes out of a reading the groups of rows that a rival sets apart."""

import functools
import itertools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from rsco_core import Array, LinkedLoss
from rsco_plugins._statistics import quantile, quantiles
from rsco_plugins.methods._labels.gaps import FLAT, NARROWEST, beyond_gaps
from rsco_plugins.methods._labels.labelled_rows import LabelledRows
from rsco_plugins.methods._labels.linear_rows import LinearRows, squared_shifts
from rsco_plugins.methods._labels.regions import wrong_region
from rsco_plugins.methods._labels.rows import ROUNDING, Reading

_REFITS = 5
# A few far rows are as often real as not, and their harm is the hedge's to bound.
_FEWEST_FAR, _FAR_SHARE = 20, 0.25
# Far rows must also be wrong, so their gap may be less clear.
_FAR_FLATNESS = 0.25
# The log losses of real labels thin out exponentially, so even a power law is a gap.
_FLATNESS_OF_LABELS = 0.8
# Times the mean misfit, which a large group of clean rows does not reach.
_POOR = 2.5
# A fit to separable labels shows gaps of any width.
_MOST_NATS_A_LABEL = 3.0
_SEPARABLE = 0.05  # of the null loss
# There is no gap if this share of a group fits as well as the rest.
_ADJOINING = 0.25


@attrs.frozen(eq=False)
class _Cut:
    """`of_region` is the part of the evidence that no row's own label could bias."""

    trust: Array
    rival: Reading
    evidence: float
    of_region: float = 0.0


class Groups:
    def __init__(self, rows: LabelledRows) -> None:
        self._rows, self._usual = rows, functools.cache(rows.usual_misfit)
        self._closeness = functools.cache(self._closeness_to_the_dropped)
        self._cut = functools.cache(self._first_cut)

    def taken_from(self, reading: Reading, rivals: Sequence[Reading]) -> Reading | None:
        """The reading without a group, if the fit to the rest sets that apart too."""
        rows = self._rows

        def cuts(rivals: Sequence[Reading]) -> list[_Cut]:
            found = [cut for rival in rivals if (cut := self._cut(reading, rival)).evidence]
            found = [cut for cut in found if np.any(cut.trust < reading.trust)]
            found.sort(key=lambda cut: cut.evidence)
            return list({cut.trust.tobytes(): cut for cut in found}.values())[::-1]

        rests: dict[Reading, float] = {}
        # In a wide table real groups of like rows come up too, and only a refit clears them.
        for first in cuts(rivals)[: _REFITS * (1 if rows.is_tall else 3)]:
            # A fit to part of a group can mislead, so each version gets its refit.
            for cut in cuts([rows.fit(first.trust, first.rival)]):
                rests[rows.fit(cut.trust, cut.rival)] = cut.of_region
        return self._likeliest(rests) if rests else None

    def _likeliest(self, rests: dict[Reading, float]) -> Reading:
        """Two groups can refute each other, and then only one of them may go."""
        rows = self._rows
        # Any classes look likely once all their overlap is gone.
        overlapping = [r for r in rests if rows.noise(r) > _SEPARABLE * rows.null_loss(r)]
        return max(overlapping or rests, key=lambda r: rests[r] - rows.noise(r) * rows.total)

    def beyond_gaps(
        self, reading: Reading, rival: Reading, room: float, narrowest: float = NARROWEST
    ) -> tuple[float, Array]:
        """The evidence, and the trust without all rows whose misfits lie beyond a gap."""
        rows, usual, trust, evidence = self._rows, self._usual(rival), reading.trust, 0.0
        if not rival.misfits[trust > 0].max() > narrowest * usual:
            return evidence, trust
        ratios = rows.conceding(rival, reading) / usual
        flat = _FLATNESS_OF_LABELS if isinstance(rows.problem.loss, LinkedLoss) else FLAT
        while True:
            weights = trust * rows.counts / rows.repeats
            for nats, group in beyond_gaps(ratios, weights, narrowest, flat):
                if rows.dropped(rest := trust * ~group) > room or not rows.has_optimum(rest):
                    continue
                reached = rival.misfits / usual <= ratios[rest > 0].max() + ROUNDING
                if rows.mean(reached * 1.0, trust * group) <= _ADJOINING:
                    trust, evidence = rest, evidence + nats
                    break
            else:
                return evidence, trust

    def _first_cut(self, reading: Reading, rival: Reading) -> _Cut:
        rows = self._rows
        evidence, trust = self.beyond_gaps(reading, rival, rows.room)
        if rows.is_tall:
            nats, rest = self._far_and_wrong(rows, reading, rival)
            evidence, both = evidence + nats, np.minimum(trust, rest)
            trust = both if rows.allows(both) else rest
        evidence = min(evidence, _MOST_NATS_A_LABEL * float(rows.counts @ (reading.trust - trust)))
        nats, region = wrong_region(rows, reading, rival)
        for rest, of_region in (trust * ~region, nats), (reading.trust * ~region, nats), (trust, 0):
            if rows.allows(rest) and not rows.rests_on_a_small_class(rival, reading.trust - rest):
                return _Cut(rest, rival, evidence + of_region, of_region)
        return _Cut(reading.trust, rival, 0.0)

    def _far_and_wrong(
        self, rows: LinearRows, reading: Reading, rival: Reading
    ) -> tuple[float, Array]:
        """A large group beyond a gap in the data themselves, which the rival misfits as a whole."""
        z, weights = reading.predictions, reading.trust * rows.counts
        usual = rows.size_biased(squared_shifts(z, rival.predictions), rival.trust * reading.trust)
        shifts = squared_shifts(z, rows.conceded(rival, reading)) / max(usual, 1e-100)
        rankings = shifts, rows.remoteness**2
        for ratios in itertools.chain(rankings, map(self._closeness, [rival])):
            for nats, group in beyond_gaps(ratios, weights / rows.repeats, flat=_FAR_FLATNESS):
                rest = reading.trust * ~group
                if (
                    weights @ group >= max(_FEWEST_FAR * rows.repeats, _FAR_SHARE * rows.budget)
                    and rows.allows(rest)
                    and rows.mean(rival.misfits, reading.trust * group) > self._poor(rival)
                ):
                    return nats, rest
        return 0.0, reading.trust

    def _closeness_to_the_dropped(self, rival: Reading) -> Array:
        """How much nearer than most each row lies to the middle of those that the rival drops."""
        rows = self._rows
        dropped = rows.counts * (rival.trust < rows.everyone)
        if not dropped.any() or not isinstance(rows.cells, np.ndarray):
            return dropped * 0
        if len(rows.classes_lost(rival)):
            return dropped * 0  # A class may well lie in one spot.
        offsets = rows.cells - quantiles(rows.cells, dropped, 0.5)
        distances = np.einsum("ij,ij->i", offsets, offsets)
        # Rows that coincide are a cell of a table of categories, as far as anyone can tell.
        distances[distances == 0] = np.inf
        return np.asarray(quantile(distances, rows.counts, 0.25) / distances)

    def _poor(self, rival: Reading) -> float:
        rows = self._rows
        poor = min(self._usual(rival), _POOR * rows.noise(rival) * (1 + rows.freedom(rival)) ** 2)
        # Beside separable rows any loss is large, so labels must also do worse than a coin.
        return max(poor, math.log(2))
