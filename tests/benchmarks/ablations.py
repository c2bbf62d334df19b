"""What each part of `screening` is worth: the figures with that part switched off.

It replaces private names for the time of a run, so it must follow the source.
"""

import argparse
import warnings
from unittest import mock

import adaptive
import everyday
import everyday_labels
import numpy as np
from joblib import Parallel, delayed
from report import table

from rsco_plugins.methods._trust import mixture
from rsco_plugins.methods._trust.judge import Judge
from rsco_plugins.methods._trust.score_test import Regression
from rsco_plugins.sklearn import RobustRegressor

SEARCHED, EPSILONS = ["Gaussian", "concrete", "CPS1988"], [0.1, 0.3]


def no_rows(ranges, cells):
    return np.zeros(cells.shape[0], bool)


def without_doubt(judge, block, z, own=None, doubt=1.0, verdicts=Judge.verdicts):
    return verdicts(judge, block, z, own, 0.0)


def without_bends(fit, *terms, significant=Regression.significant):
    """The test for fanning has one group of terms, and stays."""
    return significant(fit, *terms) if len(terms) == 1 else np.zeros(0, np.intp)


def without_batches(places, counts, starts=mixture._starts):
    return starts(0 * places, counts)


PARTS = {
    "nothing": {},
    "the challengers": {"examiner.Examiner.proposals": lambda *_: []},
    "the later rounds": {"run._ROUNDS": 1},
    "the variance of predictions": {"tournament._WILDEST": 1.0},
    "the laws": {"tournament.Tournament._fallen_back": lambda _, start, *rest: (start, np.inf)},
    "the fall-back": {"tournament.Tournament._limit": lambda *_: np.inf},
    "the cap on the allowance": {"tournament._MOST_ALLOWED": 1e100},
    "the real law's tail": {"likelihood._SYMMETRIC_TAIL": 0.02, "likelihood._TAIL_PER_SKEW": 0.0},
    "the batches": {"mixture._starts": without_batches},
    "the judge's bends": {"score_test.Regression.significant": without_bends},
    "its fanning": {"judge.Judge.fanned": lambda judge, *_: judge},
    "its benefit of the doubt": {"judge.Judge.verdicts": without_doubt},
    "far cells": {"cells.Ranges.far_rows": no_rows},
    "stray cells": {"cells.Ranges.stray_rows": no_rows},
}
OF_LABELS = {
    "nothing, among labels": {},
    "the law": {"confusion.Labelled.best": lambda rows: (rows.exact, rows.exact)},
    "its price of a wrong label": {"confusion._WRONG_LABEL": 0.0},
    "its pairs": {"confusion.Labelled._patterns": lambda *_: []},
    "its later rounds": {"law._ROUNDS": 0},
    "the freer judge": {"judge._ROWS_TO_BEND": np.inf},
    "crowds": {"law.crowds": lambda *_: []},
    "regions": {"regions.Regions._best": lambda *_: None},
    "their fringes": {"claims.Claim.with_fringe": lambda claim, *_: (claim, 0.0)},
    "the test of odd rows": dict.fromkeys(["law.oddest", "odd.oddest"], lambda *_: np.inf),
}


def without(part, job, *arguments):
    package = "_trust" if part in PARTS else "_labels"
    for name, value in (PARTS | OF_LABELS)[part].items():
        mock.patch(f"rsco_plugins.methods.{package}.{name}", value).start()
    try:
        with warnings.catch_warnings(action="ignore"):
            return job(*arguments)
    finally:
        mock.patch.stopall()


def figures(part, trials, seed):
    run, populations = delayed(without), everyday.NOISES | everyday.REAL
    searches = [
        run(part, adaptive.worst, name, RobustRegressor(epsilon), False, trials, seed, epsilon)
        for epsilon in EPSILONS
        for name in SEARCHED
    ]
    faults = [run(part, everyday.scores, name, ["rsco"], seed, 0.1) for name in populations]
    found = Parallel(-1)(searches + faults)
    attacked = np.reshape([worst[0][0] for worst in found[: len(searches)]], (len(EPSILONS), -1))
    clean, dirty = np.split(np.array(found[len(searches) :]), [1], axis=1)
    return [clean.max(), *everyday.typical(dirty), np.quantile(dirty, 0.9), *attacked.max(axis=1)]


def label_figures(part, seed):
    run, names = delayed(without), everyday_labels.SIMULATED | everyday_labels.REAL
    found = Parallel(-1)(run(part, everyday_labels.scores, name, [0.1], seed) for name in names)
    clean, dirty = np.split(np.array(found), [1], axis=1)
    return [clean.max(), *everyday.typical(dirty), np.quantile(dirty, 0.9)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--labels", action="store_true", help="of a classifier")
    options = parser.parse_args()
    headings = ["clean, worst", "spoiled, typical", "nine in ten under"]
    if options.labels:
        rows = [[part, *label_figures(part, options.seed)] for part in OF_LABELS]
    else:
        headings += [f"searched, ε = {epsilon}" for epsilon in EPSILONS]
        rows = [[part, *figures(part, options.trials, options.seed)] for part in PARTS]
    table(["without", *headings], rows)
