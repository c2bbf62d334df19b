"""Fits the confusion of three or more classes to scores that have not seen the labels."""

import math

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._statistics import Indices
from rsco_plugins.screening._labels.confusion import (
    OVERLAP,
    PENALIZED,
    SHARPEST,
    STIFFNESS,
    USUAL_NOISE,
    Confusion,
    NoiseForm,
)


class ManyClasses:
    """Rows with scores and labels, of which a share `most` may be wrong."""

    def __init__(
        self,
        scores: Array,
        labels: Indices,
        weights: Array,
        most: float,
        form: NoiseForm = USUAL_NOISE,
    ) -> None:
        self._form = form
        used, self._count = np.flatnonzero(weights), scores.shape[1]
        used = used[np.argsort(labels[used], kind="stable")]
        self._scores, self._labels, self._weights = scores[used], labels[used], weights[used]
        self._total, self._most = float(weights.sum()), most
        self._shares = shares = self._weights / self._total
        self._sizes = np.bincount(self._labels, minlength=self._count)
        # The search is quick only on scores that are centred and scaled.
        centred = self._scores - self._scores.mean(axis=1, keepdims=True)
        self._unit = float(np.sqrt(shares @ np.mean(centred**2, axis=1))) + 1e-9
        self._middle = shares @ centred
        self._standard = np.ascontiguousarray((centred - self._middle).T / self._unit)
        self._standard -= self._standard.max(axis=0)
        self._off = 1 - np.eye(self._count, dtype=np.intp)
        start = Confusion(min(1, 5 / self._unit), np.zeros(self._count), np.eye(self._count))
        self.exact = self._fitted(0 * self._off, start, 0.0)

    def uniform(self) -> Confusion:
        return self._fitted(self._off, self.exact, 0.0)

    def best(self) -> tuple[Confusion, Confusion]:
        """No noise, one rate for all, or some pairs with their own; and a rate for every pair."""
        count, exact = self._count, self.exact
        # Blurred classes and sharp ones with much noise are two optima, so start at the second.
        noise = np.eye(count) + self._off * min(self._most, self._errors(exact)) / (count - 1)
        sharp = self._fitted(
            self._off, Confusion(3 * exact.scale, 3 * exact.intercepts, noise), 0.0
        )
        overlap = self._shares @ (1 - sharp.classes(self._scores).max(axis=1))
        cost = self._form.penalty * min(float(overlap) / OVERLAP, 1)
        uniform = self._fitted(self._off, sharp, cost)
        each = np.cumsum(self._off).reshape(count, count) * self._off
        free = self._fitted(each, uniform, cost)
        # Schwarz's penalty on a parameter. Noise itself pays half, since no rate is negative.
        bic = np.log(max(self._total, 2)) / 2
        found = [self.exact, attrs.evolve(uniform, likelihood=uniform.likelihood - bic / 2)]
        for ties, parameters in self._patterns(free, bic) if self._form.pair_rates else ():
            nats = bic * (parameters + 1 / 2)
            if free.likelihood - nats > max(model.likelihood for model in found):
                pairs = self._fitted(ties, free, cost)
                found.append(attrs.evolve(pairs, likelihood=pairs.likelihood - nats))
        return max(found, key=lambda model: model.likelihood), free

    def _errors(self, model: Confusion) -> float:
        return float(self._shares @ (model.classes(self._scores).argmax(axis=1) != self._labels))

    def _patterns(self, free: Confusion, bic: float) -> list[tuple[Indices, float]]:
        """Ties that give the pairs that stand out their own rates, and how many that adds."""
        sizes = (self._weights @ free.classes(self._scores))[:, None]
        counts = free.matrix * self._off * sizes
        usual = np.median(free.matrix[self._off > 0]) * sizes + 1
        surprises = scipy.special.kl_div(counts, usual) * (counts > usual)
        picks = [surprises > times * bic for times in (1, 4)]
        return [
            (np.cumsum(own).reshape(own.shape) * own + self._off, number)
            for number, own in {int(own.sum()): own for own in picks if own.any()}.items()
        ]

    def _fitted(self, ties: Indices, start: Confusion, cost: float) -> Confusion:
        """Cells with one number in `ties` share a rate, and those with 0 have none."""
        count, z, shares = self._count, self._standard, self._shares
        present = np.flatnonzero(self._sizes)
        firsts = (np.cumsum(self._sizes) - self._sizes)[present]
        # A unit of any parameter is a tenth of the rows of each class that it concerns.
        widths = np.maximum(np.bincount(ties.ravel())[1:] / count, 1)

        def matrix_of(point: Array) -> Array:
            matrix: Array = np.concatenate([[0], point[1 + count :] / widths / 10])[ties]
            matrix.flat[:: count + 1] = np.maximum(1 - np.add.reduce(matrix, axis=1), 1e-3)
            return matrix

        def objective(point: Array) -> tuple[float, Array]:
            """A row's classes have the chances priors · odds / totals, which are never formed."""
            matrix, intercepts = matrix_of(point), point[1 : 1 + count]
            priors, wrong = (
                np.exp(np.maximum(intercepts - intercepts.max(), -200)),
                1 - matrix.diagonal(),
            )
            odds = np.exp(odds := point[0] * z, out=odds)
            totals, errors = np.array([priors, priors * wrong]) @ odds
            joint = (priors[:, None] * matrix).repeat(self._sizes, axis=1)
            joint *= odds
            written = np.add.reduce(joint) + 1e-12 * totals
            each, errors, given = shares / totals, errors / totals, shares / written
            excess = max((share := shares @ errors) - self._most, 0)
            penalized = math.tanh(share / PENALIZED)
            likelihood = (
                shares @ np.log(written / totals)
                - cost * PENALIZED * penalized
                - STIFFNESS * excess**2
            )
            penalty = cost * (1 - penalized**2) + 2 * STIFFNESS * excess

            def pulls(joint: Array, odds: Array) -> tuple[Array, Array]:
                sizes, of_errors = priors * (odds @ both).T
                return joint @ given - sizes - penalty * (wrong * sizes - of_errors), sizes

            both, by_cell = np.array([each, each * errors]).T, np.zeros((count, count))
            by_class, sizes = pulls(joint, odds)
            if len(widths):
                by_cell[:, present] = priors[:, None] * np.add.reduceat(
                    odds * given, firsts, axis=1
                )
                by_cell -= (by_cell.diagonal() + penalty * sizes)[:, None]
            joint *= z
            odds *= z
            by_rate = np.bincount(ties.ravel(), by_cell.ravel())[1:] / widths / 10
            return -likelihood, -np.concatenate([[pulls(joint, odds)[0].sum()], by_class, by_rate])

        intercepts = start.intercepts + start.scale * self._middle
        rates = np.bincount(ties.ravel(), start.matrix.ravel())[1:] / np.bincount(ties.ravel())[1:]
        rates = (10 * rates.clip(0.02 / (count - 1)) * widths).clip(
            max=10 * self._form.highest_rate
        )
        found = scipy.optimize.minimize(
            objective,
            np.r_[start.scale * self._unit, intercepts, rates],
            jac=True,
            method="L-BFGS-B",
            bounds=[
                (0, SHARPEST),
                *[(None, None)] * count,
                *[(0, 10 * self._form.highest_rate)] * len(rates),
            ],
            options={"ftol": 0.02 / self._total, "maxiter": 60},
        )
        scale, likelihood = float(found.x[0] / self._unit), float(-found.fun * self._total)
        intercepts = found.x[1 : 1 + count] - scale * self._middle
        model = Confusion(scale, intercepts, matrix_of(found.x), likelihood)
        if not cost:
            return model
        wrong = float(shares @ model.classes(self._scores) @ (1 - np.diag(model.matrix)))
        return attrs.evolve(
            model, penalty=cost * PENALIZED * np.tanh(wrong / PENALIZED) * self._total
        )
