"""Adversaries, hard instances, the good-set diagnostic and the plots."""

import importlib
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from samples import classification, location, regression, smooth
from sklearn.linear_model import LinearRegression, LogisticRegression

from rsco_plugins import adversaries, plot
from rsco_plugins.diagnostics import good_set
from rsco_plugins.hard_instances import corruption_instance, sampling_instance


@pytest.mark.parametrize(
    "name", ["leverage_cluster", "mislabelled_cluster", "flip_labels", "cancel_gradient"]
)
def test_an_adversary_replaces_its_share_of_a_copy(name):
    X, y = classification(205)
    poisoned = getattr(adversaries, name)(X, y, 0.1)
    assert np.array_equal(X, classification(205)[0])
    assert np.array_equal((poisoned.X != X).any(axis=1) | (poisoned.y != y), poisoned.bad)
    assert poisoned.bad.sum() == 20


def test_the_adversaries_do_what_they_say():
    X, y = regression(4000)
    cancelled = adversaries.cancel_gradient(X, y, 0.1)
    assert np.abs(LinearRegression().fit(cancelled.X, cancelled.y).coef_).max() < 0.1
    cluster = adversaries.leverage_cluster(X, y, 0.1, distance=3, shift=8)
    assert np.linalg.norm(cluster.X[cluster.bad].mean(axis=0)) == pytest.approx(3 * 2, rel=0.05)
    offsets = cluster.y - LinearRegression().fit(X, y).predict(cluster.X)
    assert np.allclose(offsets[cluster.bad], 8 * 0.5, rtol=0.05)
    assert np.allclose(adversaries.shift_mean(X, 0.1, distance=2).X.mean(axis=0), 0.2, atol=0.05)
    X, y = classification(4000)
    flipped = adversaries.flip_labels(X, y, 0.1, confident=True)
    certainty = LogisticRegression().fit(X, y).predict_proba(X).max(axis=1)
    assert certainty[flipped.bad].min() > np.quantile(certainty, 0.89)


def test_the_mirrored_pair_looks_alike_and_no_answer_suits_both():
    instances = [
        corruption_instance(1000, 0.04, sigma=2, radius=3, seed=seed) for seed in range(20)
    ]
    hidden = {instance.mean[0]: instance for instance in instances if not instance.samples.any()}
    assert sorted(hidden) == pytest.approx([-0.4, 0.4])
    for w in (-3, 0, 1):
        risks = [instance.excess_risk([w]) for instance in hidden.values()]
        assert np.mean(risks) == pytest.approx(2 * 3 * 0.04**0.5)
    assert 0.5 * 1.2 <= instances[0].lower_bound <= 1.2


def test_the_best_answer_meets_the_sampling_bound():
    instances = [sampling_instance(100, 200, seed=seed) for seed in range(100)]
    beliefs = (np.tanh(i.samples.sum(axis=0) * np.arctanh(0.1)) for i in instances)
    risks = [i.excess_risk(w / np.linalg.norm(w)) for i, w in zip(instances, beliefs, strict=True)]
    assert np.mean(risks) == pytest.approx(instances[0].lower_bound, rel=0.05)


@pytest.mark.parametrize("epsilon", [0.01, 0.16])
def test_algorithm_1_is_within_a_constant_of_the_lower_bound(epsilon):
    instance = corruption_instance(4000, epsilon, dim=3)
    instance.samples[: int(epsilon * 2000), 0] = -1000 * instance.mean[0]
    solver = smooth(epsilon).assume(sigma=1, smoothness=0.01).projector(instance.domain).build()
    result = solver.solve(instance.problem)
    # No answer is far from the bound on a linear risk, so check the gradient's error too.
    assert result.history[-1].gradient_norm < epsilon**0.5
    assert instance.excess_risk(result.w) <= 4 * instance.lower_bound


def test_the_good_set_leaves_out_the_outliers(rng):
    points = rng.standard_normal((2000, 5))
    points[:150] = 10
    found = good_set(location(points), np.ones(5), np.ones(5), epsilon=0.1, sigma=1)
    assert found.rows.sum() >= 1800
    assert not found.rows[:150].any()
    kept = points[found.rows]
    assert found.second_moment == pytest.approx(np.linalg.norm(kept.T @ kept / len(kept), 2))
    assert found.mean_error == pytest.approx(np.linalg.norm(kept.mean(axis=0)) / 0.1**0.5)
    too_few = good_set(location(points), np.ones(5), np.ones(5), epsilon=0.03, sigma=1)
    assert too_few.second_moment > 10 > 1.2 > found.second_moment


def test_the_plots_show_their_data(rng):
    result = smooth().build().solve(location(rng.standard_normal((50, 2))))
    (line,) = plot.convergence(result).lines
    assert list(line.get_ydata()) == [step.gradient_norm for step in result.history]
    clean, bad = plot.row_weights(result.weights, bad=np.arange(50) < 5).collections
    assert np.array_equal(bad.get_offsets()[:, 1], result.weights[:5])
    assert len(clean.get_offsets()) == 45
    ax = plot.risk_curves([1, 4], {"ours": [[1, 1], [1, 3]]}, lower_bound=[1, 1])
    assert ax.lines[0].get_label() == "ours (slope 0.50)"
    with pytest.raises(ValueError, match="ours must have a positive value for each of the 2 x"):
        plot.risk_curves([1, 4], {"ours": [1, 2, 3]})
    pyplot.close("all")


@pytest.mark.parametrize(
    ("extra", "module"),
    [("plot", "matplotlib"), ("sklearn", "sklearn"), ("dask", "dask.array"), ("jax", "jax")],
)
def test_a_missing_extra_gives_the_install_command(monkeypatch, extra, module):
    monkeypatch.setitem(sys.modules, module, None)
    monkeypatch.delitem(sys.modules, f"rsco_plugins.{extra}", raising=False)
    with pytest.raises(ImportError, match=rf"rsco\[{extra}\]: pip install"):
        importlib.import_module(f"rsco_plugins.{extra}")
