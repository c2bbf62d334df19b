"""A class for each kind of `DataWarning`, to filter by. Its fields are the facts that it states.

A share is of the rows' total weight. A column is given by its name, or else by its place.
"""

import functools
import math

import attrs

from rsco_core import DataWarning
from rsco_plugins._checks import listed

__all__ = [
    "BackdoorWarning",
    "CommonCodeWarning",
    "ConstantTargetWarning",
    "DroppedClassWarning",
    "DroppedLevelWarning",
    "DroppedPatternWarning",
    "DroppedTailWarning",
    "DroppedTotalWarning",
    "EpsilonTooSmallWarning",
    "EpsilonUnderOneRowWarning",
    "ExtremeLevelWarning",
    "FilteredClassWarning",
    "IgnoredChallengerWarning",
    "MendedCellsWarning",
    "MisalignedIndexWarning",
    "MissingCurveWarning",
    "SeparationWarning",
    "SpoiledCellsWarning",
    "SuspectGroupsWarning",
    "UnjudgedGroupsWarning",
    "UntidyColumnWarning",
]


@attrs.define(eq=False, slots=False, auto_exc=False)
class _WarningWithFields(DataWarning):
    def __attrs_post_init__(self) -> None:
        self.args = (str(self),)

    def __reduce__(self) -> tuple[object, ...]:
        return functools.partial(type(self), **attrs.asdict(self, recurse=False)), ()


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class EpsilonTooSmallWarning(_WarningWithFields):
    """A share `bad` of the rows is plainly bad, which exceeds ε; or over 1.2 ε were `dropped`."""

    epsilon: float
    bad: float
    dropped: float

    def __str__(self) -> str:
        return (
            f"epsilon={self.epsilon:g} looks too small: {100 * self.bad:.2g}% of the rows look "
            f"bad, and {100 * self.dropped:.2g}% were dropped. Raise epsilon above that share, or, "
            "if those rows are real, add the column that explains them."
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class EpsilonUnderOneRowWarning(_WarningWithFields):
    """So many `errors` among the `rows` are plainly bad, but ε allows none to be dropped."""

    epsilon: float
    errors: int
    rows: float

    def __str__(self) -> str:
        enough = min(math.ceil(100 * self.errors / self.rows) / 100, 0.49)
        return (
            f"{self.errors:g} of the {self.rows:g} rows look like gross errors, but "
            f"epsilon={self.epsilon:g} is less than one row, so none was dropped. Check them, "
            f"or raise epsilon to {enough:g}."
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class DroppedPatternWarning(_WarningWithFields):
    """If the `dropped` rows are real, the loss is `ratio` times the ordinary fit's."""

    dropped: float
    ratio: float

    def __str__(self) -> str:
        return (
            f"The dropped rows, {self.dropped:.1%} of all, follow a pattern of their own, so the "
            f"answer rests on dropping them. If they are real, its loss is {self.ratio:.3g} "
            "times the ordinary fit's: look at them, and if so mend the model."
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class DroppedTotalWarning(_WarningWithFields):
    """The `dropped` rows hold a share `of_total` of the target; the fit misses a `shortfall`."""

    dropped: float
    of_total: float
    shortfall: float

    def __str__(self) -> str:
        return (
            f"The dropped rows, {self.dropped:.1%} of all, hold {self.of_total:.0%} of the "
            f"target's total. If they are real, the predicted total is {self.shortfall:.0%} too "
            "low: look at them, and if so choose a loss that expects so long a tail."
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class DroppedTailWarning(_WarningWithFields):
    """A share `of_tail` was dropped of the rows beyond the fitted quantile.

    Those are a share `beyond` of all rows, and `trusted_beyond` of the trusted ones.
    """

    of_tail: float
    beyond: float
    trusted_beyond: float

    def __str__(self) -> str:
        return (
            f"The dropped rows are {self.of_tail:.0%} of the tail beyond the fitted quantile. If "
            f"they are real, {self.beyond:.1%} of the rows lie beyond it, and not "
            f"{self.trusted_beyond:.1%}: look at them, and if so mend the model."
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class SpoiledCellsWarning(_WarningWithFields):
    """Outlying cells, scattered over these `columns`, cost a `share` of the rows that exceeds ε."""

    columns: tuple[str | int, ...]
    share: float

    def __str__(self) -> str:
        return (
            f"{len(self.columns)} columns each have a few improbable cells, which together spoil "
            f"{self.share:.0%} of the rows. Mend those cells, as "
            'cells="mend" does, or raise epsilon.'
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class DroppedLevelWarning(_WarningWithFields):
    """For each of these `columns`, most of the rows that have this `value` in it were dropped."""

    columns: tuple[str | int, ...]
    value: float = 1.0

    def __str__(self) -> str:
        return (
            f"Most rows with a {self.value:g} in column {listed(self.columns)} were dropped, so "
            "little is known of that level. Look at the dropped rows; if they are real, give the "
            "level slopes of its own."
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class ExtremeLevelWarning(_WarningWithFields):
    """Each of these `columns` has a huge effect, and seldom departs from its `usual` value.

    The trusted rows in which one does are at most this `share` of all. `usual` is None for columns
    that mark a level with a 1.
    """

    columns: tuple[str | int, ...]
    share: float
    usual: float | None = None

    def __str__(self) -> str:
        what = "The level" if self.usual is None else f"A value other than {self.usual:g}"
        return (
            f"{what} in column {listed(self.columns)} has an extreme effect, and "
            f"{'only' if len(self.columns) == 1 else 'each has at most'} {self.share:.1%} of the "
            "rows. They could all be bad: look at them."
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class MissingCurveWarning(_WarningWithFields):
    """The trusted rows' errors curve with a `column`, by this `share` of their squares."""

    column: str | int
    share: float

    def __str__(self) -> str:
        return (
            f"The model lacks a curve in column {self.column}, which explains {self.share:.0%} of "
            "the trusted rows' squared errors. Plot them against it: a smooth bend asks for a "
            "spline or a transform, and a lone cluster may be bad rows."
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class DroppedClassWarning(_WarningWithFields):
    """Screening dropped most rows of these `classes`, which are numbered from 0."""

    classes: tuple[int, ...]

    def __str__(self) -> str:
        return (
            f"Most rows of class number {listed(self.classes)} (in sorted order, from 0) were "
            "dropped. If they are real, the fit is biased against that class: look at the dropped "
            "rows, and if so add the columns that tell the class from the others."
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class FilteredClassWarning(_WarningWithFields):
    """A descent's robust mean `kept` under half of class `label`, which has this `share`."""

    label: int
    kept: float
    share: float

    def __str__(self) -> str:
        return (
            f"The estimator kept {self.kept:.0%} of class {self.label}, which has {self.share:.1%} "
            'of the rows. If those rows are real, lower epsilon, or use .estimator("evidence") or '
            '.method("screening").'
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class BackdoorWarning(_WarningWithFields):
    """Rare values in these `columns` decide the class of this `share` of the rows."""

    columns: tuple[str | int, ...]
    share: float

    def __str__(self) -> str:
        return (
            f"Rare values in column {listed(self.columns)} override the rest of the model on "
            f"{self.share:.1%} of the rows, as a backdoor does. Look at those rows; unless they "
            "are a real category, drop them or those columns."
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class CommonCodeWarning(_WarningWithFields):
    """One far `value` fills about this `share` of the trusted rows of a `column`."""

    column: str
    value: float
    share: float

    def __str__(self) -> str:
        return (
            f"The value {self.value:g} fills about {self.share:.0%} of the trusted rows of column "
            f"{self.column}, far from its other values, and was fitted as a quantity. If it is a "
            'code, as for a missing value, make those cells blank, and use cells="mend".'
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class SeparationWarning(_WarningWithFields):
    """The loss falls for ever along these `columns`, and perhaps the `intercept`.

    `rows` says in words which rows they separate from the others.
    """

    columns: tuple[str, ...]
    intercept: bool
    rows: str

    def __str__(self) -> str:
        return (
            f"There is no best fit: among the trusted rows, {self.rows} are separated from the "
            f"others by {listed(self.columns) or 'the intercept'}, so a coefficient grows until "
            "the fit stops. Merge that level with another, leave out the column, or set alpha "
            "above 0."
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class ConstantTargetWarning(_WarningWithFields):
    """Every trusted target has one `value`, which no finite prediction reaches."""

    value: float

    def __str__(self) -> str:
        return (
            f"There is no best fit: every trusted target is {self.value:g}, so the intercept grows "
            "until the fit stops."
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class MisalignedIndexWarning(_WarningWithFields):
    """A pandas X and its y, or another `argument`, have the same labels in different orders."""

    argument: str = "y"

    def __str__(self) -> str:
        return (
            f"X and {self.argument} have the same index in different orders, but rows are paired "
            f"by position. Pass {self.argument}.loc[X.index], or {self.argument}.to_numpy() if the "
            "positions are right."
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class IgnoredChallengerWarning(_WarningWithFields):
    """The `challenger` of this class name proposed something that is no trust."""

    challenger: str

    def __str__(self) -> str:
        return (
            f"The challenger {self.challenger} was ignored: a proposal must hold one number from "
            "0 to 1 for each row."
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class MendedCellsWarning(_WarningWithFields):
    """`changes` says what was done to each column that was not taken as it came."""

    changes: dict[str | int, str]

    def __str__(self) -> str:
        lines = (f"\n  {column}: {change}" for column, change in self.changes.items())
        return "The table was mended, by column:" + "".join(lines)


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class UntidyColumnWarning(_WarningWithFields):
    """A frame's `column` is likely not read as it is meant, for this `fault`."""

    column: str
    fault: str

    def __str__(self) -> str:
        return f'Column {self.column!r} {self.fault}. If that is not meant, use cells="mend".'


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class UnjudgedGroupsWarning(_WarningWithFields):
    """The sources cannot be held against each other, for this `reason`."""

    reason: str

    def __str__(self) -> str:
        return (
            f"The groups cannot be judged as sources: {self.reason}. Only the rows were screened."
        )


@attrs.define(eq=False, slots=False, auto_exc=False, kw_only=True)
class SuspectGroupsWarning(_WarningWithFields):
    """These `groups` were kept, since the sources that look bad have a `share` over 1.2 ε."""

    groups: tuple[str, ...]
    share: float
    epsilon: float

    def __str__(self) -> str:
        return (
            f"epsilon={self.epsilon:g} looks too small: sources with {self.share:.0%} of the "
            "weight lie beyond the others' spread, and there was no room to drop "
            f"{listed(self.groups)}. Raise epsilon to that share, or, if they are honest, add the "
            "column that explains them."
        )
