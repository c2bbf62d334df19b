"""Reads the numbers and times that people write as text."""

import contextlib
import datetime
import re
from collections.abc import Iterable
from typing import Literal, TypeAlias

# A column's decimal mark, or the order of its dates. Without one, a text must show its own.
Convention: TypeAlias = Literal[".", ",", "day first", "month first", ""]

_BLANKS = frozenset(
    ["", "na", "n/a", "n.a.", "nan", "null", "none", "missing", "?", "-", "--", "."]
)
_SIGNS = str.maketrans({"−": "-", **dict.fromkeys("$€£¥%")})
_SPACE = "[ '’\u00a0\u202f]"
_NUMBERS = {
    mark: re.compile(
        rf"[-+]?(\d*|[1-9]\d{{0,2}}(({_SPACE}\d{{3}})+|([{other}]\d{{3}})+))([{mark}]\d*)?(e[-+]?\d+)?"
    )
    for mark, other in (".,", ",.")
}
_ISO = re.compile(r"\d{4}([-/])\d\d?(\1\d\d?([ T]\d.*)?)?")
_LOCAL = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4})([ T]\d.*)?")
_MONTHS = "january february march april may june july august september october november december"
_NAMED = re.compile(r"(?:(\d\d?)[- ])?([a-z]{3,9})\.?(?: (\d\d?))?,?[- ](\d{4}),?( \d.*)?", re.I)
_HALF_DAY = re.compile(r" (\d\d?)(:[\d:.]+) ?([ap])m", re.I)
_CLOCK = re.compile(r"(?:(-?\d+) days?,? \+?)?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_EPOCH, _DAY = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC), datetime.timedelta(1)


class AmbiguousError(ValueError):
    """A text has two readings, and its column does not tell which is meant."""


def is_blank(text: str) -> bool:
    return text.strip().casefold() in _BLANKS


def numbers_in(text: str) -> dict[Convention, float]:
    """Its value under each decimal mark that it suits. A percentage keeps its number."""
    text, found = text.translate(_SIGNS).strip().casefold(), dict[Convention, float]()
    if text.lstrip("+-") in ("inf", "infinity"):
        return {".": float(text[-3:]), ",": float(text[-3:])}
    for mark in (".", ","):
        if _NUMBERS[mark].fullmatch(text) and re.search(r"\d", text.partition("e")[0]):
            found[mark] = float(re.sub(rf"[^-+e\d{mark}]", "", text).replace(",", "."))
    return found


def times_in(text: str) -> dict[Convention, float]:
    """Its days since 1970 under each order of day and month that it suits."""
    text, written = text.strip(), dict[Convention, str]()
    if _ISO.fullmatch(text):
        date, _, clock = re.sub(r"T(?=\d)", " ", text).partition(" ")
        year, month, day = [*re.split("[-/]", date), "1"][:3]
        iso = f"{year}-{month:0>2}-{day:0>2} {clock}"
        written = {"day first": iso, "month first": iso}
    elif match := _LOCAL.fullmatch(text):
        first, _, second, year, clock = match.groups("")
        written["day first"] = f"{year}-{second:0>2}-{first:0>2}{clock}"
        if match[2] != ".":
            written["month first"] = f"{year}-{first:0>2}-{second:0>2}{clock}"
    elif match := _NAMED.fullmatch(text):
        before, name, after, year, clock = match.groups("")
        for place, month in enumerate(_MONTHS.split(), 1):
            if month.startswith(name.lower()):
                iso = f"{year}-{place:02}-{before + after or 1:0>2}{clock}"
                written = {"day first": iso, "month first": iso}
    found = {}
    for order, iso in written.items():
        with contextlib.suppress(ValueError):
            found[order] = days(datetime.datetime.fromisoformat(_with_iso_clock(iso)))
    return found


def _with_iso_clock(text: str) -> str:
    def of_whole_day(match: re.Match[str]) -> str:
        return f" {int(match[1]) % 12 + 12 * (match[3] in 'pP')}{match[2]}"

    text = re.sub(r" (\d):", r" 0\1:", _HALF_DAY.sub(of_whole_day, text.strip()))
    return re.sub(r" (UTC|GMT)$", "Z", text)


def durations_in(text: str) -> dict[Convention, float]:
    """Its days, if it has hours and minutes, and perhaps days before and seconds after."""
    if not (match := _CLOCK.fullmatch(text.strip())):
        return {}
    whole, hours, minutes, seconds = map(float, match.groups("0"))
    return {"": whole + (hours + (minutes + seconds / 60) / 60) / 24}


def days(value: datetime.date | datetime.time | datetime.timedelta) -> float:
    """Since 1970 in UTC, since midnight, or in all."""
    if isinstance(value, datetime.timedelta):
        return value / _DAY
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(_EPOCH, value, datetime.UTC)
    elif not isinstance(value, datetime.datetime):
        value = datetime.datetime.combine(value, datetime.time())
    seconds = (value if value.tzinfo else value.replace(tzinfo=datetime.UTC)).timestamp()
    return seconds / _DAY.total_seconds()


def convention_of(readings: Iterable[tuple[str, dict[Convention, float]]]) -> Convention:
    """The one that a column's texts show; or none, if they show both or neither."""
    texts = dict(readings)
    shown = {next(iter(found)) for found in texts.values() if len(found) == 1}
    if shown:
        return shown.pop() if len(shown) == 1 else ""
    # A point is a decimal one if every number has it. Beside 950, the point of 1.205 may not be.
    return "." if texts and all("." in t and "." in found for t, found in texts.items()) else ""


def chosen(text: str, found: dict[Convention, float], convention: Convention) -> float:
    if convention in found:
        return found[convention]
    if len({*found.values()}) > 1:
        raise AmbiguousError(text)
    return next(iter(found.values()))
