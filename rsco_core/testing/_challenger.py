"""The check for challengers."""

from typing import ClassVar

import attrs
import numpy as np

from rsco_core._challenger import Challenger, Contest
from rsco_core._components import MeanEstimate
from rsco_core._contract import Contract
from rsco_core._problem import Gradients
from rsco_core._types import Array, Facts
from rsco_core.testing._harness import STANDARD, expect, global_random_state
from rsco_core.testing._regression import Regression

_ROWS, _DIM = 400, 3


def check_challenger(challenger: Challenger, /, **assumptions: float) -> None:
    """Checks that it proposes something, in the right shape, seeded, and leaves its input alone.

    The problem is a small regression with one far cluster, and offers `"features"`, `"fit"`,
    `"losses"` and `"subset"`. No proposal has to be good.
    """
    name = type(challenger).__name__
    expect(isinstance(challenger, Challenger), f"{name} lacks a contract or propose().")
    facts = {**STANDARD, "n_samples": float(_ROWS), "dim": float(_DIM), **assumptions}
    for need in challenger.contract.requires:
        known = need.of_problem or not facts.keys().isdisjoint([need.name, *need.alternatives])
        expect(known, f"{name} requires {need.name}; pass it to the check, as {need.name}=...")

    before, random_state = repr(challenger), global_random_state()
    contest, untouched = _contest(facts), _contest(facts)
    proposals = [np.array(trust) for trust in challenger.propose(contest)]
    expect(proposals, f"{name} proposed nothing.")
    for trust in proposals:
        expect(trust.shape == (_ROWS,), f"{name} proposed shape {trust.shape}, not {(_ROWS,)}.")
        expect(np.all((trust >= 0) & (trust <= 1)), f"{name} proposed a trust outside [0, 1].")
    for field in ("w", "trust", "weight", "features", "gradients"):
        same = np.array_equal(getattr(contest, field), getattr(untouched, field))
        expect(same, f"{name} modifies contest.{field}.")
    again = [np.array(trust) for trust in challenger.propose(untouched)]
    expect(np.array_equal(proposals, again), f"{name} gave two answers for the same seed.")
    expect(repr(challenger) == before, f"{name} changed during a run; it must hold no run state.")
    expect(global_random_state() == random_state, f"{name} uses numpy's global random state.")


@attrs.frozen
class _PlainMean:
    contract: ClassVar[Contract] = Contract()

    def estimate(
        self, gradients: Gradients, facts: Facts, rng: np.random.Generator, /
    ) -> MeanEstimate:
        weight = gradients.sample_weight
        return MeanEstimate(gradients.weighted_sum(weight / weight.sum()), np.sign(weight))


def _contest(facts: Facts) -> Contest:
    points, targets = np.hsplit(np.random.default_rng(0).standard_normal((_ROWS, _DIM + 1)), [_DIM])
    targets = targets[:, 0] + points.sum(axis=1)
    budget = int(facts["epsilon"] * _ROWS)
    points[:budget, 0] += 20
    points.flags.writeable = targets.flags.writeable = False
    w = (problem := Regression(points, targets)).least_squares(np.ones(_ROWS))
    features = (points - points.mean(axis=0)) / points.std(axis=0)
    gradients = (problem.predictions(w) - targets)[:, None] * features

    def misfits(trust: Array) -> Array:
        return problem.losses(problem.least_squares(trust))

    def without(trust: Array, scores: Array, share: float) -> Array:
        ranks = np.argsort(np.argsort(-np.where(trust > 0, scores, -np.inf)))
        return np.where(ranks < share * budget, 0.0, trust)

    return Contest(
        problem=problem,
        facts=facts,
        w=w,
        trust=np.ones(_ROWS),
        weight=np.ones(_ROWS),
        features=features,
        gradients=gradients / gradients.std(),
        misfits=misfits,
        without=without,
        estimator=_PlainMean(),
        rng=np.random.default_rng(0),
    )
