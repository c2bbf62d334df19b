"""Measures the paper's rates, and draws the figures of docs/paper.md.

On a linear risk no answer can lose more than D‖mean‖, so a single instance would prove nothing.
Each point is therefore the worst over a family: a drift of the mean at every scale, and several
adversaries. An estimator with error B loses about DB on some member.
"""

import argparse
from itertools import product
from pathlib import Path

import attrs
import numpy as np
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from report import table

from rsco_core import Solver
from rsco_plugins import CustomProblem, LeastSquares, adversaries, plot, robust_mean
from rsco_plugins.hard_instances import corruption_instance, sampling_instance

SEEDS = range(3)
ALMOST_LINEAR = 1e-4
KINK = 0.5


def solve(builder, problem):
    return builder.build().solve(problem, warn=lambda warning: None).w


def excess(instance, estimator, epsilon):
    builder = Solver.builder().assume(epsilon=epsilon, sigma=1.0, smoothness=ALMOST_LINEAR)
    builder = builder.projector(instance.domain).estimator(estimator)
    return instance.excess_risk(solve(builder, instance.problem))


def attacked(n, epsilon, dim, decoy, drift, seed):
    """Half of the budget hides the spikes, and half plants `decoy`, against the true mean."""
    instance = corruption_instance(n, epsilon / 2, dim=dim, seed=seed)
    toward = np.sign(instance.mean[0]) * np.eye(dim)[0]
    samples = instance.samples.copy()
    samples[: int(epsilon / 2 * n)] = decoy * np.where(toward, -toward, 1)
    return attrs.evolve(
        instance, samples=samples + drift * toward, mean=instance.mean + drift * toward
    )


def against_epsilon(epsilon, estimator, seed):
    decoys = np.array([0, 0.3, 1, 3]) / np.sqrt(epsilon)
    drifts = np.sqrt(epsilon) * np.array([-0.1, 0.1, 0.3, 1, 2])
    return max(
        excess(attacked(40_000, epsilon, 3, decoy, drift, seed), estimator, epsilon)
        for decoy, drift in product([*decoys, 100], [*drifts, 0.3, 1])
    )


def against_n(n, estimator, seed):
    instances = (sampling_instance(n, 20, signal=s, seed=seed) for s in (0.5, 1, 2, 4, 8))
    return max(excess(instance, estimator, 1 / n) for instance in instances)


def against_dim(dim, estimator, seed):
    # Each estimator here moves with a drift, so the worst drift of its answer has a closed form:
    # with an error e, the excess risk is largest when the mean is just short of −e.
    errors = []
    for decoy in (0.1, 0.3, 1, 3):
        instance = attacked(50 * dim, 0.1, dim, decoy, 0, seed)
        estimate = robust_mean(instance.samples, 0.1, estimator=estimator)
        errors.append((np.linalg.norm(estimate - instance.mean), decoy, estimate))
    _, decoy, estimate = max(errors, key=lambda found: found[0])
    instance = attacked(50 * dim, 0.1, dim, decoy, 0, seed)
    drift = -instance.mean - 0.9 * (estimate - instance.mean)
    worst = attrs.evolve(instance, samples=instance.samples + drift, mean=instance.mean + drift)
    return excess(worst, estimator, 0.1)


def nonsmooth(epsilon, estimator, seed):
    """The losses KINK · |w| − w · xᵢ, whose risk has a kink at zero."""
    risks = []
    for decoy, side, gap in product([0, 100], [-1, 1], [-0.1, 0.1, 1]):
        instance = attacked(4000, epsilon, 1, decoy, side * (KINK + gap * np.sqrt(epsilon)), seed)
        (mean,), samples = instance.mean, instance.samples

        def gradients(w, samples=samples):
            return KINK * np.sign(w) - samples

        builder = Solver.builder().assume(epsilon=epsilon, sigma=1.0, lipschitz=KINK + abs(mean))
        builder = builder.projector(instance.domain).estimator(estimator)
        (w,) = solve(builder, CustomProblem(gradients, len(samples), 1, pointwise=gradients))
        risks.append(KINK * abs(w) - mean * w - min(0, KINK - abs(mean)))
    return max(risks)


def heavy_tailed(n, method, seed, dim=10, epsilon=0.1):
    """Least squares with Student's t in features (5 degrees) and noise (2.5), under attack."""
    rng = np.random.default_rng(seed)
    X, truth = rng.standard_t(5, (n, dim)) * 0.6**0.5, np.full(dim, dim**-0.5)
    y = X @ truth + rng.standard_t(2.5, n) * 0.2**0.5
    builder = Solver.builder().assume(epsilon=epsilon).projector("ball", radius=2)
    if method == "Algorithm 1":
        builder = builder.assume(smoothness="estimate")
    else:
        builder = builder.method(method)
    risks = []
    for distance, shift in [(0.5, 2), (1, 4), (3, 10)]:
        bad = adversaries.leverage_cluster(X, y, epsilon, distance=distance, shift=shift, seed=rng)
        risks.append(np.sum((solve(builder, LeastSquares(bad.X, bad.y)) - truth) ** 2) / 2)
    return max(risks)


def against_m(rows, name, seed, sources=400, dim=5, epsilon=0.1):
    """The error of a mean, if ε of the sources shift their rows by the worst of some amounts."""
    rng, groups = np.random.default_rng(seed), np.arange(sources * rows) // rows
    clean = rng.standard_t(5, (len(groups), dim)) * 0.6**0.5
    builder = Solver.builder().assume(epsilon=epsilon, smoothness=1.0).projector("ball", radius=2)
    errors = []
    for shift in np.geomspace(0.03, 10, 11):
        X = clean + shift * np.outer(groups < epsilon * sources, np.eye(dim)[0])
        given = groups if name == "by source" else None
        problem = CustomProblem(lambda w, X=X: w - X, len(X), dim, groups=given)
        errors.append(np.linalg.norm(solve(builder, problem)))
    return max(errors)


def panel(ax, title, xlabel, experiment, points, names, bound=None, seeds=SEEDS):
    jobs = (delayed(experiment)(x, name, seed) for name in names for seed in seeds for x in points)
    risks = np.reshape(Parallel(n_jobs=-1)(jobs), (len(names), len(seeds), len(points)))
    bounds = None if bound is None else [bound(x) for x in points]
    curves = dict(zip(names, risks, strict=True))
    plot.risk_curves(points, curves, lower_bound=bounds, xlabel=xlabel, ax=ax).set_title(title)
    means = {name: runs.mean(axis=0) for name, runs in curves.items()}
    means |= {"lower bound": bounds} if bounds else {}
    rows = [
        [name, *(f"{risk:.3g}" for risk in mean), np.polyfit(np.log(points), np.log(mean), 1)[0]]
        for name, mean in means.items()
    ]
    table([f"{title}; {xlabel} =", *(f"{x:g}" for x in points), "slope"], rows)


def corruption_bound(epsilon, radius=1.0):
    return corruption_instance(40_000, epsilon / 2, radius=radius).lower_bound


def slopes(folder):
    epsilons, both = [0.005, 0.01, 0.02, 0.05, 0.1, 0.2], ["filtering", "mean"]
    figure = Figure(figsize=(10, 8), layout="constrained")
    axes = figure.subplots(2, 2).flat
    panel(axes[0], "Smooth risk", "ε", against_epsilon, epsilons, both, corruption_bound)
    panel(
        *(axes[1], "Nonsmooth risk", "ε", nonsmooth, epsilons[1:], both),
        bound=lambda epsilon: corruption_bound(
            epsilon, 0.5
        ),  # Only one side of the kink is in doubt.
        seeds=range(3),
    )
    panel(
        *(axes[2], "No adversary, d = 20", "n", against_n, [250, 1000, 4000, 16_000], both),
        bound=lambda n: sampling_instance(n, 20).lower_bound,
        seeds=range(30),
    )
    panel(
        *(axes[3], "ε = 0.1, n = 5d/ε", "d", against_dim, [10, 25, 50, 100, 200, 400]),
        names=[*both, "coordinate-median", "geometric-median"],
        bound=lambda dim: corruption_bound(0.1),
        seeds=range(3),
    )
    figure.savefig(folder / "rates.png", dpi=90)


def heavy_tails(folder):
    figure = Figure(figsize=(5.5, 4), layout="constrained")
    panel(
        *(figure.subplots(), "Heavy tails, d = 10", "n", heavy_tailed, [50, 100, 200, 400, 800]),
        names=["Algorithm 1", "sever", "screening"],
        seeds=range(20),
    )
    figure.savefig(folder / "sever.png", dpi=90)


def by_source(folder):
    sizes, names = [1, 4, 16, 64, 256], ["by source", "by row"]
    jobs = (delayed(against_m)(m, name, seed) for name in names for seed in SEEDS for m in sizes)
    errors = np.reshape(Parallel(n_jobs=-1)(jobs), (len(names), len(SEEDS), -1)).mean(axis=1)
    lines = dict(zip(names, errors, strict=True)) | {"√(ε/m)": np.sqrt(0.1 / np.array(sizes))}
    rows = [
        [name, *(f"{error:.3f}" for error in line), np.polyfit(np.log(sizes), np.log(line), 1)[0]]
        for name, line in lines.items()
    ]
    table(["ε = 0.1, 400 sources; m =", *map(str, sizes), "slope"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[2] / "docs/figures")
    parts = {"slopes": slopes, "heavy-tails": heavy_tails, "sources": by_source}
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    for name in options.only:
        parts[name](options.out)
