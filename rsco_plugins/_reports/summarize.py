"""Gathers a fit's intervals and its dropped rows in a `Summary`."""

from collections.abc import Sequence

import numpy as np

from rsco_plugins._data.intake import row_labels
from rsco_plugins._inference import distances
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._inference.intervals import Inference
from rsco_plugins._inference.noise import Noise
from rsco_plugins._reports.summary import Summary


def summarize(
    fitted: Fitted,
    noise: Noise | None,
    X: object,
    columns: Sequence[str],
    classes: Sequence[str],
    level: float,
    with_ranges: bool | None,
) -> Summary:
    names = (*columns, *["intercept"] * fitted.design.intercept)
    # Dropped rows may be as large as floats go.
    with np.errstate(all="ignore"):
        residuals, leverage = distances.residuals(fitted, noise), distances.leverage(fitted)
        spreads, inference = fitted.spreads, Inference(fitted, names, level)
        if sandwich := inference.find_errors(residuals, leverage):
            inference.find_ranges(sandwich, leverage, with_ranges)
    dropped = np.flatnonzero((fitted.trust < 0.5) & (fitted.sample_weight > 0))
    dropped = dropped[np.argsort(-np.abs(residuals[dropped]), kind="stable")]
    estimate = fitted.w.ravel()
    shape = fitted.w.shape if len(fitted.w) > 1 else (-1,)
    return Summary(
        names=names,
        classes=tuple(classes) if len(fitted.w) > 1 else (),
        level=level,
        epsilon=fitted.epsilon,
        estimate=estimate.reshape(shape),
        std_error=inference.std_error.reshape(shape),
        lower=(estimate - inference.margins).reshape(shape),
        upper=(estimate + inference.margins).reshape(shape),
        robust_lower=inference.low.reshape(shape),
        robust_upper=inference.high.reshape(shape),
        p_value=inference.p_value.reshape(shape),
        covariance=inference.covariance,
        dropped=dropped,
        dropped_labels=tuple(map(str, row_labels(X, dropped))),
        residuals=residuals,
        leverage=leverage,
        spreads=spreads,
        notes=tuple(inference.notes),
    )
