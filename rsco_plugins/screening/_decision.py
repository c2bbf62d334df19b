"""What screening has decided, before the exact fit."""

from collections.abc import Callable, Mapping, Sequence

import attrs

from rsco_core import Array, DataWarning, Diagnostic, Fit, Problem, Step, Trust

Measured = Sequence[tuple[Diagnostic, Mapping[str, Array]]]


@attrs.frozen(eq=False)
class Decision:
    """What comes back from the sample.

    Attributes:
        trust: A rule, unless the sample had all rows. Then it has their `exact` fit and `sums`.
        kept_bad: The shares of bad rows and of plainly bad ones, less the share that is dropped.
        rows: How many the table has.
        rule: For a table with groups, judges any block, even if `trust` is an array.
        in_bad_groups: The share that went with whole sources. `kept_bad` is of the rest.
    """

    trust: Trust
    w: Array
    exact: Fit | None = None
    margin: float = 0.0
    has_rivals: bool = True
    kept_bad: tuple[float, float] = (0.0, 0.0)
    bad_share: tuple[float, float] = (0.0, 0.0)
    rows: float = 0.0
    findings: Mapping[str, Array] = attrs.field(factory=dict)
    measured: Measured = ()
    sums: tuple[Array, ...] = ()
    steps: Sequence[Step] = ()
    warnings: Sequence[DataWarning] = ()
    in_bad_groups: float = 0.0
    rule: Callable[[Problem], Array] | None = None
