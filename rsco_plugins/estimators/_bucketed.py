"""Median-of-means buckets around another estimator."""

import functools
import math
from collections.abc import Callable
from typing import cast

import attrs
import numpy as np
import scipy

from rsco_core import (
    Array,
    ArrayGradients,
    Contract,
    Facts,
    Gradients,
    MeanEstimate,
    Provision,
    Requirement,
    RobustMeanEstimator,
)
from rsco_plugins import _checks
from rsco_plugins._data.linear_gradients import finite
from rsco_plugins._filter.columns import column_batches
from rsco_plugins._rates import changed
from rsco_plugins._statistics import Indices
from rsco_plugins.estimators._filtering import Filtering


@attrs.frozen
class Bucketed:
    """Averages random buckets of rows, and hands the averages to `inner`.

    Args:
        inner: An estimator instance.
        multiple: There are `multiple` · (εn + log(1/τ)) buckets, so that at most one in
            `multiple` holds a bad row. With more buckets than rows, each row is its own.
    """

    inner: RobustMeanEstimator = attrs.field(factory=Filtering)
    multiple: float = attrs.field(default=5.0)

    @inner.validator
    def _is_estimator(self, _: object, inner: object) -> None:
        if isinstance(inner, type) or not isinstance(inner, RobustMeanEstimator):
            raise TypeError(
                f"inner must be an estimator instance, such as Filtering(); got {inner!r}."
            )

    @multiple.validator
    def _leaves_buckets_clean(self, _: object, multiple: float) -> None:
        limits = [need.below for need in self.inner.contract.requires if need.name == "epsilon"]
        _checks.number("multiple", multiple, 1 / min([0.5, *limits]), closed=False)

    @property
    def contract(self) -> Contract:
        inner = self.inner.contract
        requires = inner.requires
        if all(need.name != "epsilon" for need in requires):
            requires += (Requirement("epsilon"),)
        cold = [provision for provision in inner.provides if provision.name != "warm_start"]
        return Contract(requires, map(_forwarded, cold))

    def estimate(
        self, gradients: Gradients, facts: Facts, rng: np.random.Generator, /
    ) -> MeanEstimate:
        weight = gradients.sample_weight
        present = np.flatnonzero(weight)
        # The adversary may hold ε of the weight, which is most rows if it takes the lightest.
        bad_rows = np.searchsorted(
            np.cumsum(np.sort(weight[present])),
            facts["epsilon"] * weight.sum() * (1 + 1e-12),
            "right",
        )
        confidence = math.log(1 / facts.get("failure_probability", 0.05))
        count = max(int(self.multiple * (bad_rows + confidence)), 1)
        if count >= len(present):
            return self.inner.estimate(gradients, facts, rng)

        # A method seeds `rng` alike at every step, which keeps the partition fixed for a solve.
        bucket_of = np.zeros(len(weight), dtype=np.intp)
        bucket_of[rng.permutation(present)] = np.arange(len(present)) % count
        totals = np.bincount(bucket_of, weight, count)
        means = _BucketMeans(gradients, bucket_of, weight / totals[bucket_of], count)
        inner_facts = changed(facts, epsilon=float(bad_rows / count))
        found = self.inner.estimate(means, inner_facts, rng)
        return MeanEstimate(found.mean, found.weights[bucket_of] * np.sign(weight))


def _forwarded(provision: Provision) -> Provision:
    """The inner estimator's provision, with its rule still called on that estimator."""
    if provision.rule is None:
        return provision
    rule = cast(Callable[[object, Facts], float], provision.rule)

    def on_inner(bucketed: Bucketed, facts: Facts) -> float:
        return rule(bucketed.inner, facts)

    return attrs.evolve(provision, rule=on_inner)


@attrs.frozen(eq=False)
class _BucketMeans:
    """The buckets' means, as an operator on the rows' operator."""

    rows: Gradients
    bucket_of: Indices
    shares: Array
    count: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.count, self.rows.shape[1]

    @property
    def sample_weight(self) -> Array:
        return np.ones(self.count)

    def weighted_sum(self, weights: Array, /) -> Array:
        return self.rows.weighted_sum(weights[self.bucket_of] * self.shares)

    def project(self, directions: Array, /) -> Array:
        membership = scipy.sparse.csr_array(
            (self.shares, (self.bucket_of, np.arange(len(self.shares)))),
            shape=(self.count, len(self.shares)),
        )
        return np.asarray(membership @ finite(self.rows.project(directions)))

    def second_moment(self, weights: Array, center: Array, /) -> Array:
        return ArrayGradients(self._means).second_moment(weights, center)

    def to_array(self) -> Array:
        return self._means

    @functools.cached_property
    def _means(self) -> Array:
        return np.hstack(list(column_batches(self)))
