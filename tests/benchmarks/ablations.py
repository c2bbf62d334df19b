"""What each part of `screening` is worth: the figures with that part switched off."""

import argparse

import adaptive
import everyday
import everyday_labels
import numpy as np
from joblib import Parallel, delayed
from report import table

from rsco_core import Contract, Screened
from rsco_plugins.methods import Screening
from rsco_plugins.screening import (
    ColumnRanges,
    LabelNoise,
    MinimaxRegret,
    MislabelledRegions,
    ResidualMixture,
)
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

SEARCHED = {False: ["Gaussian", "concrete", "CPS1988"], True: ["Gaussian", "spam7", "Default"]}
EPSILONS = [0.1, 0.3]


class KeepsTheStart:
    """An outlier model that takes no row back."""

    contract = Contract()

    def fit(self, sample, cells, start):
        w, cut = start.fit.w, start.fit.misfits[start.fit.trust > 0].max()
        return Screened(
            start.fit.trust, lambda block: 1.0 * (block.row_losses(block.predictions(w)) <= cut)
        )


OF_A_REGRESSION = {
    "nothing": Screening(),
    "outlying cells": Screening(cells=ColumnRanges(outlying=False)),
    "invalid levels": Screening(cells=ColumnRanges(invalid=False)),
    "refuted tails": Screening(cells=ColumnRanges(refuted=False)),
    "the challengers": Screening(challengers=()),
    "the later rounds": Screening(search=MinimaxRegret(rounds=1)),
    "the variance of a start": Screening(search=MinimaxRegret(variance_ratio=1)),
    "the fall-back": Screening(search=MinimaxRegret(fall_back=False)),
    "the cap on the allowance": Screening(search=MinimaxRegret(cap=1e100)),
    "the outlier model": Screening(outliers=KeepsTheStart()),
    "the inliers' tail": Screening(outliers=ResidualMixture(tail=0.02, tail_per_skew=0)),
    "shifted outliers": Screening(outliers=ResidualMixture(shifted=False)),
    "curvature terms": Screening(outliers=ResidualMixture(curvature=False)),
    "heteroscedasticity": Screening(outliers=ResidualMixture(heteroscedasticity=False)),
    "the variance of a prediction": Screening(outliers=ResidualMixture(prediction_variance=False)),
}
OF_LABELS = {
    "nothing": Screening(),
    "the cell screen": Screening(cells=ColumnRanges(outlying=False, invalid=False)),
    "regions": Screening(search=MislabelledRegions(least_gain=1e100)),
    "their boundaries": Screening(search=MislabelledRegions(boundary_share=0)),
    "label noise": Screening(outliers=LabelNoise(highest_rate=0)),
    "its penalty": Screening(outliers=LabelNoise(penalty=0)),
    "its pairs": Screening(outliers=LabelNoise(pair_rates=False)),
    "its later iterations": Screening(outliers=LabelNoise(iterations=1)),
    "curvature terms": Screening(outliers=LabelNoise(curvature=False)),
    "instance dependence": Screening(outliers=LabelNoise(instance_dependence=False)),
}


def figures(method, of_labels, trials, seed):
    kind, worst = RobustClassifier if of_labels else RobustRegressor, delayed(adaptive.worst)
    searches = [
        worst(name, kind(epsilon, method=method), of_labels, trials, seed, epsilon)
        for epsilon in EPSILONS
        for name in SEARCHED[of_labels]
    ]
    if of_labels:
        names, scores = everyday_labels.SIMULATED | everyday_labels.REAL, everyday_labels.scores
        faults = [delayed(scores)(name, [0.1], seed, method) for name in names]
    else:
        names, scores = everyday.NOISES | everyday.REAL, everyday.scores
        faults = [delayed(scores)(name, ["rsco"], seed, 0.1, method) for name in names]
    found = Parallel(-1)(searches + faults)
    attacked = np.reshape([each[0][0] for each in found[: len(searches)]], (len(EPSILONS), -1))
    clean, dirty = np.split(np.array(found[len(searches) :]), [1], axis=1)
    return [clean.max(), *everyday.typical(dirty), np.quantile(dirty, 0.9), *attacked.max(axis=1)]


def by_table(methods, of_labels, trials, seed):
    """The searching adversary alone, since one hard table can hide the others."""
    kind, names = RobustClassifier if of_labels else RobustRegressor, adaptive.REAL[of_labels]
    names, worst, rows = ["Gaussian", *names], delayed(adaptive.worst), []
    for part, method in methods.items():
        found = Parallel(-1)(worst(n, kind(method=method), of_labels, trials, seed) for n in names)
        rows.append([part, *(each[0][0] for each in found)])
    table(["without", *names], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--labels", action="store_true", help="of a classifier")
    parser.add_argument("--by-table", action="store_true", help="each table's searched score")
    parser.add_argument("parts", nargs="*", help="only these")
    options = parser.parse_args()
    methods = OF_LABELS if options.labels else OF_A_REGRESSION
    methods = {part: methods[part] for part in options.parts or methods}
    settings = options.labels, options.trials, options.seed
    if options.by_table:
        by_table(methods, *settings)
    else:
        headings = ["without", "clean, worst", "spoiled, typical", "nine in ten under"]
        rows = [[part, *figures(method, *settings)] for part, method in methods.items()]
        table([*headings, *(f"searched, ε = {epsilon}" for epsilon in EPSILONS)], rows)
