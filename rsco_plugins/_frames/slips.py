"""Warns of columns that a model which does not mend reads otherwise than they are likely meant."""

from collections.abc import Iterator, Sequence

from rsco_core import DataWarning
from rsco_plugins._frames import texts
from rsco_plugins._frames.fields import Field, Level
from rsco_plugins._frames.kinds import find_reading, spellings
from rsco_plugins.data_warnings import UntidyColumnWarning


def of_levels(field: Field, levels: Sequence[Level] | None) -> Iterator[DataWarning]:
    if not levels:
        return
    words = [level for level in levels if isinstance(level, str)]
    written = [word for word in words if texts.numbers_in(word) or texts.times_in(word)]
    if written and (kind := find_reading(field)["kind"]) in ("number", "time"):
        fault = (
            f"holds {kind}s as text, such as {written[0]!r}, and is read as {len(levels)} levels"
        )
        yield UntidyColumnWarning(column=field.name, fault=fault)
        return
    for one, other in spellings(words).items():
        if one != other:
            fault = f"has the levels {other!r} and {one!r}, which are read as two"
            yield UntidyColumnWarning(column=field.name, fault=fault)
            return


def of_times(field: Field) -> DataWarning:
    fault = f"holds times, and is read as numbers in the unit of its type, {field.series.dtype}"
    return UntidyColumnWarning(column=field.name, fault=fault)
