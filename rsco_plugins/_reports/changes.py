"""Says in a few words what mending did to each column."""

import attrs
import numpy as np

from rsco_core import Array
from rsco_plugins._frames.fields import Field
from rsco_plugins._frames.kinds import NUMBERS, ColumnReading, is_blank, typed
from rsco_plugins._statistics import Mask


@attrs.frozen(eq=False)
class ColumnChange:
    """`cells` are as they were read, with NaN for a blank. A column of an array has no `field`."""

    name: str
    cells: Array
    is_mended: Mask
    reading: ColumnReading = NUMBERS
    field: Field | None = None

    @property
    def text(self) -> str:
        """Empty if it was taken as it came."""
        unread, bad = self._unread(), self._bad()
        blanks, counts = int(self.is_mended.sum()) - len(unread) - len(bad), []
        if blanks:
            counts.append(f"{blanks} blank")
        if unread:
            word = "unknown" if self.reading["levels"] else "unreadable"
            counts.append(f"{len(unread)} {word} ({unread[0]!r})")
        if len(bad):
            ends = dict.fromkeys(map(self._shown, (bad.min(), bad.max())))
            counts.append(f"{len(bad)} bad ({' to '.join(ends)})")
        filled = f"filled in {' and '.join(counts)}" if counts else ""
        return "; ".join(filter(None, (self.reading["note"], filled)))

    @property
    def is_lost(self) -> bool:
        """Whether all was filled in, though it had values that differ, as in another unit."""
        return bool(self.is_mended.all()) and len({*self._unread(), *self._bad().tolist()}) > 1

    def _bad(self) -> Array:
        return self.cells[self.is_mended & np.isfinite(self.cells)]

    def _unread(self) -> list[object]:
        if self.field is None or (self.field.is_numeric and not self.reading["levels"]):
            return []
        rows = np.flatnonzero(self.is_mended & np.isnan(self.cells))
        entries = self.field.entries() if len(rows) else []
        return [entries[row] for row in rows if not is_blank(entries[row])]

    def _shown(self, value: float) -> str:
        if self.reading["kind"] == "time":
            return str(typed(np.array([value]), self.reading)[0].astype("datetime64[D]"))
        return f"{value:g}"
