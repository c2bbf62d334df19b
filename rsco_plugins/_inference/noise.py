"""The law of a regression's real rows around their predictions, for intervals of new ones.

Its variance may fan out with the prediction. Its shape is that of the trusted rows' own normal
scores under a first guess, so it follows a skew or a tail that the loss does not.
"""

from typing import TypedDict

import attrs
import numpy as np
import scipy

from rsco_core import Array, LinkedLoss, Loss, SmoothLoss
from rsco_plugins._data.design import Design
from rsco_plugins._data.rows import Block, LocalRows, Rows
from rsco_plugins._inference.families import Guess, Kind, kind_of, variance_function
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._statistics import Indices, as_counts, quantile
from rsco_plugins._whitening import inverse_root

# The law is fitted to at most so many rows, and knows each prediction's variance up to this width.
SAMPLE, _WIDEST = 5000, 200
_KNOTS, _ROWS_A_KNOT, _STEPS = (2, 3, 6), 15, 8
_QUANTILES = 60
_TINY = 1e-150


class StoredNoise(TypedDict):
    """It is pickled with the model, so it holds plain values.

    Attributes:
        knots, fan: The logarithm of the noise's scale, by the linear prediction.
        chances, scores: The quantiles of the normal scores.
        freedom: Of Student's law, which continues those beyond the rows that were seen.
        columns, shift, root: Give a prediction's variance, to which `usual` is added.
    """

    kind: Kind
    knots: Array
    fan: Array
    zeros: float
    chances: Array
    scores: Array
    freedom: float
    columns: Indices
    shift: Array | None
    root: Array
    usual: float


@attrs.frozen(eq=False)
class Noise:
    stored: StoredNoise
    loss: Loss

    def guess(self, z: Array, precision: Array) -> Guess:
        law, kind = self.stored, self.stored["kind"]
        variances = variance_function(kind, self.loss, z) / precision
        variances *= np.exp(2 * np.interp(z, law["knots"], law["fan"]))
        return Guess(kind, means(self.loss, z), variances.clip(_TINY**2), precision, law["zeros"])

    def fan(self, z: Array) -> Array:
        """The noise's scale at each prediction, over its largest."""
        logs = self.stored["fan"]
        return np.asarray(np.exp(np.interp(z, self.stored["knots"], logs - logs.max())))

    def interval(self, rows: Rows, z: Array, precision: Array, level: float) -> tuple[Array, Array]:
        law, guess = self.stored, self.guess(z, precision)
        doubts = law["usual"] + _information(self.loss, z, precision) * self.leverages(rows)
        low, high = (self._score(0.5 + side * level / 2) * np.sqrt(1 + doubts) for side in (-1, 1))
        return guess.values(low), guess.values(high)

    def leverages(self, rows: Rows) -> Array:
        """For each row, if its weight and its information were 1."""
        columns, shift, root = self.stored["columns"], self.stored["shift"], self.stored["root"]

        def of_block(cells: Block) -> Array:
            whitener = np.zeros((cells.shape[1] + 1, root.shape[1]))
            whitener[columns] = root
            return np.asarray(np.sum(Design(LocalRows(cells), True, shift).times(whitener) ** 2, 1))

        return rows.stack(of_block) if root.size else np.zeros(rows.shape[0])

    def _score(self, chance: float) -> float:
        chances, scores = self.stored["chances"], self.stored["scores"]
        seen = float(np.clip(chance, chances[0], chances[-1]))
        middle, found = np.interp([0.5, seen], chances, scores)
        if seen != chance:
            wanted, last = scipy.special.stdtrit(self.stored["freedom"], [chance, seen])
            found = middle + (found - middle) * wanted / last
        return float(found)


def means(loss: Loss, z: Array) -> Array:
    return loss.inverse_link(z) if isinstance(loss, LinkedLoss) else z


@np.errstate(all="ignore")
def fit_noise(fitted: Fitted, loss: Loss, trusted: int) -> StoredNoise | None:
    """From some of so many `trusted` rows. None if their residuals cannot show the noise."""
    y, z, precision = fitted.y, fitted.z, fitted.precision
    weights, is_free = (
        as_counts(fitted.sample_weight) * fitted.trust,
        fitted.problem.l1_weights == 0,
    )
    columns = np.flatnonzero(is_free | (fitted.w[0] != 0))
    information = weights * _information(loss, z, precision)
    root: Array = np.zeros((0, 0))
    shift, usual = None, 0.0
    if trusted <= len(y) and fitted.design.intercept < len(columns) <= _WIDEST:
        design, ridge = fitted.centered, fitted.ridge * weights.sum() / fitted.weights.sum()
        gram = design.only_columns(columns).gram(np.sqrt(information)[:, None])
        shift, root = design.shift, inverse_root(gram + np.diag(ridge[columns]))[0]
    elif (usual := len(columns) / (weights.mean() * trusted)) >= (0.5 if fitted.alpha else 1):
        return None
    flat, kind = np.zeros(1), kind_of(loss, y, precision)
    law = StoredNoise(
        kind=kind, knots=flat, fan=flat, zeros=np.inf, chances=flat, scores=flat, freedom=1.0,
        columns=columns, shift=shift, root=root, usual=usual / (1 - usual),
    )  # fmt: skip
    # A row pulls the fit toward itself, so its residual has only this share of the variance.
    own = information / as_counts(fitted.sample_weight)
    rest = 1 - usual - own * Noise(law, loss).leverages(fitted.design.rows)
    guess = Noise(law, loss).guess(z, precision)
    sizes = np.abs(y - guess.mean) / np.sqrt(guess.variance * rest)
    if (seen := (rest > 1e-6) & (precision > 0) & np.isfinite(sizes)).sum() < 2:
        return None
    y, z, precision, weights, rest, sizes = (
        a[seen] for a in (y, z, precision, weights, rest, sizes)
    )

    # Squares give a family its variance. Plain sizes are steadier where tails may be heavy.
    law["knots"], law["fan"] = _fan(z, sizes, weights, 1 if kind == "real" else 2)
    if kind == "amount" and not y.all():
        law["zeros"] = _zeros(Noise(law, loss).guess(z, precision), y, weights)
    order = np.argsort(scores := Noise(law, loss).guess(z, precision).scores(y) / np.sqrt(rest))
    places = (np.cumsum(weights[order]) - weights[order] / 2 + 0.5) / (weights.sum() + 1)
    first, last = scipy.special.ndtri(places[[0, -1]])
    law["chances"] = scipy.special.ndtr(np.linspace(first, last, _QUANTILES))
    law["scores"] = np.interp(law["chances"], places, scores[order])
    law["freedom"] = max(float(weights @ rest), 1.0)
    return law


def _information(loss: Loss, z: Array, precision: Array) -> Array:
    """How much a row says of its own linear prediction."""
    if isinstance(loss, LinkedLoss) and isinstance(loss, SmoothLoss):
        return precision * loss.curvatures(z, loss.inverse_link(z))
    return precision


def _fan(z: Array, sizes: Array, weights: Array, power: int) -> tuple[Array, Array]:
    """The log of the sizes' root mean square, as a broken line with as many knots as pay."""
    unit = sizes.max() or _TINY
    values, shares = (sizes / unit) ** power + 1e-12, weights / weights.sum()
    found = [(np.zeros(1), np.log([shares @ values]))]
    for count in (count for count in _KNOTS if _ROWS_A_KNOT * count <= weights.sum()):
        knots = np.unique([quantile(z, weights, at) for at in np.linspace(0.01, 0.99, count)])
        basis = np.column_stack([np.interp(z, knots, peak) for peak in np.eye(len(knots))])
        solver = np.linalg.pinv(basis.T * shares @ basis) @ (basis.T * shares)
        logs = np.interp(knots, *found[-1])
        for _ in range(_STEPS):  # Fisher's scoring for a gamma regression.
            logs += (solver @ (values / np.exp(basis @ logs) - 1)).clip(-1, 1)
        found.append((knots, logs))
    ratios = np.array([values / np.exp(np.interp(z, *line)) for line in found])
    misfits = (ratios - np.log(ratios)) @ weights / (shares @ (ratios[-1] - 1) ** 2 + 1e-12)
    prices = np.array([len(knots) for knots, _ in found]) * np.log(weights.sum()) / 2
    knots, logs = found[best := int(np.argmin(misfits + prices))]
    return knots, np.log(unit) + logs / power + np.log(shares @ ratios[best] ** (2 / power)) / 2


def _zeros(guess: Guess, y: Array, weights: Array) -> float:
    """The constant that gives as many zeros as there are."""
    ratios, rates = guess.mean**2 / guess.variance, np.geomspace(0.01, 100, 60)
    expected = np.exp(-np.outer(rates, ratios)) @ weights
    return float(np.interp(weights @ (y == 0), expected[::-1], rates[::-1]))
