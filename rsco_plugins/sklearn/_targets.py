"""Reads y as scikit-learn does. Dask arrays stay where they are."""

from typing import cast

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils import column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from rsco_plugins import _checks
from rsco_plugins._data.intake import is_dask
from rsco_plugins._frames import kinds
from rsco_plugins._frames.per_row import refuse_missing
from rsco_plugins._statistics import Labels, Mask


def read_targets(y: object, owner: object) -> Labels:
    if y is None:
        raise ValueError(
            f"{type(owner).__name__} requires y to be passed, but the target y is None."
        )
    _checks.unmasked("y", y)
    if is_dask(y):
        lazy = cast(Labels, y)
        return lazy[:, 0] if lazy.shape[1:] == (1,) else lazy
    # Before 2.2, pandas gives the entries of a nullable type as objects.
    kind = getattr(getattr(y, "dtype", None), "numpy_dtype", None)
    values = np.asarray(y)
    if values.dtype == object and kind is not None and kind.kind in "biuf":
        values = values if any(map(_checks.is_missing, values)) else values.astype(kind)
    return cast(Labels, column_or_1d(values, warn=True))


def without_blanks(
    y: object, sample_weight: object, owner: object, classes: "Labels | None"
) -> tuple[Labels, object, str]:
    """A row without a target gets another's, and no weight. Also says what was done.

    Labels are spelled as the `classes` are, or else in their commonest way.
    """
    is_masked = np.ma.getmaskarray(y).ravel() if np.ma.isMaskedArray(y) else False
    labels = np.asarray(read_targets(np.ma.getdata(y) if np.ma.isMaskedArray(y) else y, owner))
    given, of_classes = labels.dtype.kind, is_classifier(owner)
    if given == "U" or (of_classes and given == "f" and np.isnan(labels).any()):
        # For a blank's sake, numpy turns whole numbers into floats, and a NaN into text.
        entries = getattr(y, "to_list", lambda: y)()
        labels = np.array(entries, object).ravel() if isinstance(entries, list | tuple) else labels
    if labels.dtype.kind in "OU":
        # A word such as "none" may well be a class.
        tests = [_is_blank] if of_classes else [_is_blank, kinds.is_blank]
        is_blank = np.any([[*map(test, labels.tolist())] for test in tests], axis=0) | is_masked
    else:
        is_blank = (
            ~np.isfinite(labels) if labels.dtype.kind == "f" else labels != labels
        ) | is_masked
    notes = []
    if is_blank.any():
        if is_blank.all():
            raise ValueError("y contains only NaN, infinities or missing labels.")
        sample_weight = _checks.sample_weights(sample_weight, len(labels)) * ~is_blank
        labels = np.where(is_blank, labels[is_blank.argmin()], labels)
        notes.append(f"{is_blank.sum()} blank, in rows that have no weight")
    if labels.dtype.kind in "OU" and len(labels):
        values = labels.tolist()
        if not any(isinstance(value, str) for value in values):
            return np.array(values), sample_weight, "; ".join(notes)
        known = [*kinds.spellings(values).values()] if classes is None else classes.tolist()
        is_text = of_classes and given == "U"
        labels = np.array(kinds.respelled(values, known), None if is_text else object)
        notes += kinds.merging(len({*values}), len({*labels.tolist()}), "label")
    return labels, sample_weight, "; ".join(notes)


def _is_blank(label: object) -> bool:
    if isinstance(label, str):
        return not label.strip()
    return _checks.is_missing(label) or label in (np.inf, -np.inf)


def find_classes(labels: Labels, sample_weight: object, length: int) -> Labels:
    """The sorted labels of the rows that have weight."""
    if len(labels) != length:
        raise ValueError(
            f"y must have shape ({length},), one entry for each row; got {labels.shape}."
        )
    distinct = _distinct(labels)
    if not (sample_weight is None or np.isscalar(sample_weight)):
        if is_dask(sample_weight) and is_dask(labels):
            weight = cast(Labels, sample_weight)
            if weight.shape not in ((length,), (length, 1)):
                _checks.vector("sample_weight", np.broadcast_to(0.0, weight.shape), length)
            present = cast(Mask, weight.reshape(-1) != 0)
        else:
            present = _checks.sample_weights(sample_weight, length) != 0
        distinct = np.asarray(np.unique(labels[present]))
    if len(distinct) < 2:
        raise ValueError(
            f"y must hold two or more classes with weight; got one class, {distinct.tolist()}."
        )
    return distinct


def _distinct(labels: Labels) -> Labels:
    if is_dask(labels):
        try:
            return _distinct(np.asarray(np.unique(labels)))
        except (TypeError, ValueError):
            labels = np.asarray(labels)  # Only to name the row at fault.
    if labels.dtype.kind in "biuf":
        _checks.vector("y", labels, len(labels))
    elif labels.dtype.kind == "O":
        refuse_missing("y", labels)
    distinct = np.unique(labels)
    # Twice, or scikit-learn would warn that every row has a class of its own.
    check_classification_targets(np.tile(distinct, 2) if len(distinct) == len(labels) else labels)
    return distinct
