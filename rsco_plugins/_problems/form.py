"""All of a linear problem but its rows."""

import functools
import math
import re
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from rsco_core import Array, ClassLoss, CoupledLoss, Loss, registered
from rsco_plugins import _checks
from rsco_plugins._data.batch import as_targets
from rsco_plugins._problems.scales import column_scales


@attrs.frozen(eq=False)
class Form:
    """With more than two classes, w holds one's coefficients and intercept after another's.

    `balance` has the factor on each class that the precisions include, if an exact fit is to count
    the classes again among its trusted rows. `scales` has those of the columns, if the penalty is
    standardized. Where X `has_blanks`, it can only be mended.
    """

    loss: Loss
    features: int
    intercept: bool
    alpha: float
    l1_ratio: float
    classes: int | None
    names: tuple[str, ...] = ()
    levels: tuple[int, ...] | None = None
    balance: Array | None = None
    scales: Array | None = None
    has_blanks: bool = False
    filled: Mapping[int, Array] = attrs.field(factory=dict)
    group_names: Sequence[object] = ()

    @property
    def outputs(self) -> int:
        return self.classes if self.classes and self.classes > 2 else 1

    @property
    def dim(self) -> int:
        return (self.features + self.intercept) * self.outputs

    @functools.cached_property
    def ridge(self) -> Array:
        return self._on_slopes(self.alpha * (1 - self.l1_ratio), power=2)

    @functools.cached_property
    def l1(self) -> Array:
        return self._on_slopes(self.alpha * self.l1_ratio, power=1)

    def penalty(self, w: Array) -> float:
        return float((self.ridge * w) @ w / 2 + self.l1 @ np.abs(w)) if self.alpha else 0.0

    def _on_slopes(self, weight: float, power: int) -> Array:
        scales = np.ones(self.features) if self.scales is None else self.scales
        own = np.append(weight * scales**power, np.zeros(int(self.intercept)))
        return np.tile(own, self.outputs)


def as_loss(loss: object) -> Loss:
    if isinstance(loss, str):
        return registered("loss", loss)
    if isinstance(loss, type) or not isinstance(loss, Loss):
        raise TypeError(
            "loss must be a registered name, or an instance with values(z, y) and slopes(z, y); "
            f"got {loss!r}."
        )
    return loss


def share(name: str, value: object) -> float:
    """A number from 0 to 1, both included."""
    try:
        return _checks.number(name, value, high=math.nextafter(1, 2))
    except ValueError:
        raise ValueError(f"{name} must be a number in [0, 1]; got {value!r}.") from None


def described(form: Form, names: Sequence[str] | None, levels: Sequence[int] | None) -> Form:
    if names is not None and (isinstance(names, str) or len(names) != form.features):
        raise ValueError(f"names must have an entry for each of the {form.features} columns of X.")
    if levels is not None:
        for place in (
            p for p in levels if isinstance(p, bool | np.bool_) or p not in range(form.features)
        ):
            raise ValueError(f"levels must be places from 0 to {form.features - 1}; got {place!r}.")
        form = attrs.evolve(form, levels=tuple(map(int, levels)))
    return form if names is None else attrs.evolve(form, names=tuple(map(str, names)))


def with_blanks(form: Form, cells: Array, weights: Array) -> Form:
    """That of a table whose NaN cells are to be filled in."""
    ordered = np.sort(cells.T[:, weights > 0])
    sizes = np.sum(~np.isnan(ordered), axis=1).tolist()
    filled = {at: ordered[at, :size] for at, size in enumerate(sizes) if size < ordered.shape[1]}
    form = attrs.evolve(form, filled=filled)
    if form.scales is None:
        return form
    return attrs.evolve(form, scales=column_scales(cells, weights, form.levels or ()))


def with_marks(form: Form, marked: Sequence[int]) -> Form:
    """That of a mended table, which has a further level for each of these columns."""
    marks = range(form.features, form.features + len(marked))
    return attrs.evolve(
        form,
        features=marks.stop,
        names=form.names and (*form.names, *mark_names(form.names, marked)),
        levels=None if form.levels is None else (*form.levels, *marks),
        scales=None if form.scales is None else np.append(form.scales, np.ones(len(marked))),
        has_blanks=False,
    )


def mark_names(names: Sequence[str], marked: Sequence[int]) -> list[str]:
    """A level's column stands for all of its fellows."""
    return [re.sub(r"\[[^:]*\]$", "", names[at]) + "[blank]" for at in marked]


def class_count(loss: Loss, labels: set[float], stated: int | None, rows: int) -> int:
    """`labels` are the distinct values of y, which are whole and at least −1."""
    most = stated or (rows + 1 if isinstance(loss, ClassLoss) and loss.multiclass else 2)
    count = stated or max(int(max(labels)) + 1, 2)
    if max(labels) >= most or (-1 in labels and (count > 2 or 0 in labels)):
        numbers = f", or class numbers from 0 to {most - 1}" if most > 2 else ""
        found = ", ".join(f"{label:g}" for label in sorted({*sorted(labels)[:4], max(labels)}))
        raise ValueError(f"y must hold 0 and 1, or −1 and 1{numbers}; got {found}.")
    if count > 2 and not (isinstance(loss, ClassLoss) and loss.multiclass):
        raise ValueError(
            f'The {type(loss).__name__} loss takes two classes; got {count}. Use "softmax".'
        )
    return count


def check_shapes(form: Form) -> None:
    """Tries the loss on a few rows, since numpy would broadcast a wrong shape in silence."""
    y = as_targets(np.ones(5), form.classes)
    for name in ("values", "slopes", "curvatures", "couplings"):
        if name == "couplings" and (y.ndim == 1 or not isinstance(form.loss, CoupledLoss)):
            continue
        if (member := getattr(form.loss, name, None)) is not None:
            with np.errstate(all="ignore"):
                shape = np.shape(member(np.zeros(y.shape), y.copy()))
            if shape != (wanted := y.shape[:1] if name == "values" else y.shape):
                raise ValueError(
                    f"{type(form.loss).__name__}.{name} must have shape {wanted} for a z of shape "
                    f"{y.shape}; got {shape}."
                )
