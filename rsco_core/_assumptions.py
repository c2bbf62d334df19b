"""What the user states: the paper's vocabulary, its ranges and its implications."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Literal, TypeAlias

Constant: TypeAlias = float | Literal["estimate"]

PAPER_CONSTANTS = (
    "epsilon",
    "sigma",
    "smoothness",
    "lipschitz",
    "second_moment",
    "sample_lipschitz",
    "sample_smoothness",
    "failure_probability",
)
SIZES = ("n_samples", "sample_size", "dim")

# A bound G on the noncentral moment bounds both the covariance and the mean gradient.
IMPLIED_BY = {"sigma": "second_moment", "lipschitz": "second_moment"}
_UNSTATED: dict[str, Constant] = {"sigma": "estimate", "failure_probability": 0.05}

# name: (whether 0 is allowed, exclusive upper end)
_RANGES = {"epsilon": (True, 0.5), "failure_probability": (False, 1.0)} | {
    name: (name.startswith(("sigma", "sample_")), math.inf) for name in PAPER_CONSTANTS[1:-1]
}


def checked_constant(name: str, value: object) -> Constant:
    """`value` as a constant, or an error that gives the allowed range."""
    if name in (*SIZES, "iterations"):
        raise ValueError(f"{name} cannot be assumed: the problem or .iterations() sets it.")
    estimable = name not in ("epsilon", "failure_probability")
    if estimable and isinstance(value, str) and value == "estimate":
        return "estimate"
    number = float(value) if isinstance(value, Real) else math.nan
    if name in _RANGES:
        zero_allowed, limit = _RANGES[name]
        valid = not isinstance(value, bool) and (
            0 < number < limit or (zero_allowed and number == 0)
        )
        allowed = f"a number in {'[' if zero_allowed else '('}0, {limit:g})"
    else:
        valid, allowed = math.isfinite(number) and value is not False, "True or a finite number"
    if not valid:
        allowed += ' or "estimate"' if estimable else ""
        raise ValueError(f"{name} must be {allowed}; got {value!r}.")
    return number


def with_defaults(stated: Mapping[str, Constant]) -> dict[str, Constant]:
    """The stated constants, and those that hold without being stated or implied."""
    unstated = {k: v for k, v in _UNSTATED.items() if IMPLIED_BY.get(k) not in stated}
    return dict(stated) | {k: v for k, v in unstated.items() if k not in stated}


def implied(assumed: Mapping[str, Constant]) -> dict[str, str]:
    """Each constant that was left out but follows from another, with that other."""
    return {k: source for k, source in IMPLIED_BY.items() if source in assumed and k not in assumed}
