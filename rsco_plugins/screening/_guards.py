"""Checks what a stage returns, so that a fault is blamed on its author."""

from collections.abc import Mapping
from typing import TypeVar

import attrs
import numpy as np

from rsco_core import Array, CellFlags, CellModel, PluginError, Problem, Sample, Screened, Start
from rsco_plugins.screening._tables import as_table, is_table

_T = TypeVar("_T")


def of_kind(stage: str, value: object, kind: type[_T]) -> _T:
    if not isinstance(value, kind):
        raise PluginError(f"The {stage} returned {type(value).__name__}, not {kind.__name__}.")
    return value


def checked_trust(stage: str, what: str, value: object, length: int) -> Array:
    if not isinstance(value, np.ndarray) or value.shape != (length,):
        found = f"shape {value.shape}" if isinstance(value, np.ndarray) else type(value).__name__
        raise PluginError(
            f"The {stage} returned {what} of {found}, not an array of shape {(length,)}."
        )
    if not 0 <= value.min() <= value.max() <= 1 + 1e-9:
        raise PluginError(f"The {stage} returned {what} with NaN, or outside [0, 1].")
    return np.minimum(value, 1.0, dtype=np.float64)


def checked_cells(stage: str, value: object, problem: Problem) -> CellModel:
    cells = of_kind(stage, value, CellModel)
    flags, rows = of_kind(stage, cells.flags, CellFlags), problem.n_samples
    if np.shape(flags.excluded) != (rows,) or np.asarray(flags.excluded).dtype != bool:
        raise PluginError(f"The {stage} must return excluded as {rows} booleans.")
    limits = rows, as_table(problem).cells().shape[1] if is_table(problem) else 0
    for places in map(np.asarray, (flags.outlying, flags.invalid)):
        is_list = places.dtype.kind == "i" and places.shape[1:] == (2,)
        if not (is_list and np.all((places >= 0) & (places < limits))):
            raise PluginError(f"The {stage} must list each flagged cell as its row and column.")
    return cells


def checked_start(stage: str, value: object, sample: Sample) -> Start:
    if not isinstance(value, Start):
        raise PluginError(f"The {stage} gave reweight a {type(value).__name__}, not a Start.")
    removed, censored = (
        checked_trust(stage, name, getattr(value, name), len(sample.counts))
        for name in ("removed", "censored")
    )
    return attrs.evolve(value, removed=removed, censored=censored)


def joined_findings(stages: str, *findings: Mapping[str, Array]) -> dict[str, Array]:
    joined = {name: values for each in findings for name, values in each.items()}
    for name in (name for name in joined if sum(name in each for each in findings) > 1):
        raise PluginError(f"Two of {stages} have a finding named {name!r}. Rename one.")
    return joined


def checked_screened(stage: str, value: object, sample: Sample) -> Screened:
    """Rows without weight get no trust."""
    screened, rows = of_kind(stage, value, Screened), len(sample.counts)
    trust, chances, inliers = (
        checked_trust(stage, name, getattr(screened, name), rows)
        for name in ("trust", "chances", "inliers")
    )
    if not callable(screened.rule) or not callable(screened.plainly_bad):
        raise PluginError(f"The {stage} must return a rule and a plainly_bad that are functions.")
    ends = np.ravel(screened.bad_share or (0, 0))
    if ends.shape != (2,) or not 0 <= ends[0] <= ends[1] <= 1:
        raise PluginError(f"The {stage} must return a bad_share of two rising numbers in [0, 1].")
    if not trust @ sample.counts > 0:
        raise PluginError(f"The {stage} trusts no row.")
    return attrs.evolve(screened, trust=trust * sample.everyone, chances=chances, inliers=inliers)


def named(stage: object) -> str:
    return f"stage {type(stage).__name__}"
