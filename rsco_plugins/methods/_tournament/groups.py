"""Takes out of a reading the groups of rows that a rival sets apart."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins.methods._tournament.gaps import NARROWEST, beyond_gaps
from rsco_plugins.methods._tournament.labelled_rows import LabelledRows
from rsco_plugins.methods._tournament.regions import wrong_region
from rsco_plugins.methods._tournament.rows import Reading, Rows

_REFITS = 5
_NATS_A_ROW = 3.0
_SEPARABLE = 0.05


@attrs.frozen(eq=False)
class _Cut:
    evidence: float
    trust: Array
    rival: Reading


class Groups:
    def __init__(self, rows: Rows) -> None:
        self._rows, self._usual = rows, functools.cache(rows.usual_misfit)

    def taken_from(
        self, reading: Reading, rivals: Sequence[Reading], room: float, core: Reading | None = None
    ) -> Reading | None:
        """The reading without at most `room` rows, if the fit to the rest sets them apart too.

        Rows that the `core` trusts are spared.
        """
        rows = self._rows

        def cuts(rivals: Sequence[Reading]) -> list[_Cut]:
            found = [cut for rival in rivals if (cut := self._cut(reading, rival, room)).evidence]
            if core is not None:
                spared = np.minimum(core.trust, reading.trust)
                found = [attrs.evolve(cut, trust=np.maximum(cut.trust, spared)) for cut in found]
                found = [cut for cut in found if not np.array_equal(cut.trust, reading.trust)]
            found.sort(key=lambda cut: cut.evidence)
            return list({cut.trust.tobytes(): cut for cut in found}.values())[::-1]

        confirmed = []
        for first in cuts(rivals)[:_REFITS] if room >= 1 else []:
            for cut in cuts([rows.read(first.trust, first.rival)]):
                rest = rows.read(cut.trust, cut.rival)
                if not isinstance(rows, LabelledRows):
                    return rest
                # Two groups of labels can refute each other. The likelier rest wins, but any
                # classes look likely once all their overlap is gone.
                overlaps = rows.noise(rest) > _SEPARABLE * rows.null_loss(rest)
                confirmed.append((overlaps, cut.evidence - rows.noise(rest) * rows.total, rest))
        return max(confirmed, key=lambda found: found[:2])[2] if confirmed else None

    def beyond_gaps(
        self, reading: Reading, rival: Reading, room: float, narrowest: float = NARROWEST
    ) -> tuple[float, Array]:
        """The evidence, and the trust without all rows that lie beyond a gap."""
        rows, usual, trust, evidence = self._rows, self._usual(rival), reading.trust, 0.0
        if not rival.misfits[trust > 0].max() > narrowest * usual:
            return evidence, trust
        ratios = rows.conceding(rival, reading) / usual
        while True:
            for nats, group in beyond_gaps(ratios, trust * rows.counts, narrowest):
                rest = trust * ~group
                if rows.counts @ (reading.trust - rest) <= room and rows.has_optimum(rest):
                    trust, evidence = rest, evidence + nats
                    break
            else:
                return evidence, trust

    def _cut(self, reading: Reading, rival: Reading, room: float) -> _Cut:
        rows, (evidence, trust) = self._rows, self.beyond_gaps(reading, rival, room)
        if isinstance(rows, LabelledRows):
            taken = float(rows.counts @ (reading.trust - trust))
            evidence = min(evidence, _NATS_A_ROW * taken)
            nats, group = wrong_region(rows, reading, rival, trust, room - taken)
            if rows.has_optimum(rest := np.where(group, 0.0, trust)):
                evidence, trust = evidence + nats, rest
        return _Cut(evidence, trust, rival)
