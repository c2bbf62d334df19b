"""What a fit allows for the cells that were mended: a lower precision, and a flatter prediction."""

from collections.abc import Mapping

import attrs
import numpy as np
import scipy

from rsco_core import Array, LinkedLoss, Loss, Mended, SmoothLoss
from rsco_plugins._statistics import Indices

# In `findings`, what the screen learnt is under the first prefix, and the allowance the second.
_LEARNT, _ALLOWED = "mending.", "blanks."
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
# A mean over a wider law would rest on its Gaussian tails alone.
_MOST_VARIANCE = 4.0
# Averaging a logistic curve over a variance v divides its slope by about √(1 + this times v).
_FLATTER = np.pi / 8


@attrs.frozen(eq=False)
class Allowance:
    """It is a function of a row, so it serves new rows too.

    Attributes:
        marked: The columns whose being mended has an effect of its own.
        w: A fit, with a row for each output: slopes, those effects, and an intercept or 0.
        noise: The variance of a complete row's residual, over the one that its family gives it.
        share: How much of the variance that the mended cells leave does show in the residuals.
            A blank that means "does not apply" hides nothing.
    """

    marked: Indices
    w: Array
    noise: float = 1.0
    share: float = 1.0

    @staticmethod
    def stored(findings: Mapping[str, Array]) -> "Allowance":
        marked, w, noise, share = (findings[_ALLOWED + f.name] for f in attrs.fields(Allowance))
        return Allowance(marked.astype(np.intp), w, float(noise), float(share))

    def findings(self, learnt: Mapping[str, Array], effects: Array) -> dict[str, Array]:
        own = attrs.asdict(self, recurse=False) | {"effects": effects}
        return {_LEARNT + name: value for name, value in learnt.items()} | {
            _ALLOWED + name: np.asarray(value) for name, value in own.items()
        }

    @np.errstate(all="ignore")
    def of_rows(
        self, mended: Mended, loss: Loss, offset: Array, precision: Array, of_classes: bool
    ) -> tuple[Array | None, Array]:
        """What to add to each row's offset, if anything, and the factor on its precision."""
        width = mended.cells.shape[1]
        slopes = self.w[:, :width]
        if len(slopes) > 1:  # Only the differences between classes matter.
            one, other = np.triu_indices(len(slopes), 1)
            slopes = slopes[one] - slopes[other]
        by_pair = self.share * mended.variances(slopes.T)
        variances = by_pair.mean(axis=1)
        if not isinstance(loss, LinkedLoss) or not variances.any():
            factors = 1 / (1 + variances * (1 if of_classes else precision) / self.noise)
            return None, np.nan_to_num(factors, nan=1.0)
        z = mended.cells @ self.w[:, :width].T + self.w[:, -1] + offset[:, None]
        z += mended.is_mended[:, self.marked] @ self.w[:, width:-1].T
        if of_classes:
            return np.nan_to_num(_flattening(z, by_pair)), 1 / (1 + _FLATTER * variances)
        z, spreads = z[:, 0], np.sqrt(variances.clip(max=_MOST_VARIANCE))
        means = np.array([loss.inverse_link(z + node * spreads) for node in _NODES])
        moves = loss.link(_NODE_WEIGHTS @ means / _NODE_WEIGHTS.sum()) - z
        moves = np.where(np.isfinite(moves) & (variances > 0), moves, 0.0)
        factors = 1 / (1 + variances * precision * information(loss, z + moves) / self.noise)
        return moves, np.nan_to_num(factors, nan=1.0)


def _flattening(z: Array, variances: Array) -> Array:
    """What averaging does to the scores of classes. Each pair's log odds have a variance."""
    shrinking = 1 / np.sqrt(1 + _FLATTER * variances)
    if z.shape[1] == 1:
        return np.asarray((z * (shrinking - 1))[:, 0])
    pairs, moves = np.zeros((z.shape[1],) * 2, np.intp), np.zeros(z.shape)
    pairs[np.triu_indices(len(pairs), 1)] = np.arange(shrinking.shape[1])
    for own, places in enumerate(pairs + pairs.T):
        odds = z - z[:, [own]]
        before, after = (
            scipy.special.logsumexp(each, axis=1) for each in (odds, odds * shrinking[:, places])
        )
        moves[:, own] = before - after
    return np.asarray(moves - moves.mean(axis=1, keepdims=True))


def information(loss: Loss, z: Array) -> Array:
    """How much a row of precision 1 says of its own prediction, if the noise is 1."""
    if isinstance(loss, LinkedLoss) and isinstance(loss, SmoothLoss):
        return loss.curvatures(z, loss.inverse_link(z))
    return np.ones(len(z))


def learnt_in(findings: Mapping[str, Array]) -> dict[str, Array]:
    return {k.removeprefix(_LEARNT): v for k, v in findings.items() if k.startswith(_LEARNT)}


def effects_in(findings: Mapping[str, Array]) -> Array:
    """Of the marked columns' being mended, with a row for each output."""
    return findings[_ALLOWED + "effects"]


def with_effects(findings: Mapping[str, Array], effects: Array) -> dict[str, Array]:
    return {**findings, _ALLOWED + "effects": effects}
