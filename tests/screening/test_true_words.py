"""Every reason, warning and note on a blind table states facts that can be recomputed from it."""

import re
import warnings
from itertools import islice

import numpy as np
import pandas as pd
import pytest
import scipy
from blind_tables import tasks
from samples import logistic_regression
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import SplineTransformer, StandardScaler, scale

from rsco_core import DataWarning
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

EPSILON, NUMBER = 0.1, r"(-?[\d.]+(?:e[+-]\d+)?)"


def shown(text, digits):
    """What a number that was printed to so many digits may stand for."""
    return pytest.approx(float(text), rel=10.0 ** (1 - digits), abs=1e-12)


class Table:
    """A fit beside its table. Each `check_` method recomputes one kind of statement."""

    def __init__(self, X, y, classify):
        self.X, self.y, self.classify = X.reset_index(drop=True), y, classify
        self.model = (RobustClassifier if classify else RobustRegressor)(EPSILON)
        with warnings.catch_warnings(record=True, action="always") as caught:
            self.model.fit(self.X, y)
        self.warnings = [each.message for each in caught if issubclass(each.category, DataWarning)]
        self.trust, self.kept = self.model.weights_, self.model.inlier_mask_
        self.predicted = self.model.predict(self.X)
        self.summary = self.model.summary(self.X, y, ranges=X.shape[1] <= 12)

    def losses(self, weights):
        """Of each row, under the ordinary fit with these weights."""
        X = StandardScaler().fit_transform(self.X)
        if not self.classify:
            return (LinearRegression().fit(X, self.y, weights).predict(X) - self.y) ** 2 / 2
        model = logistic_regression(C=1e8, max_iter=5000, tol=1e-8).fit(X, self.y, weights)
        return np.logaddexp(0, (1 - 2 * self.y) * model.decision_function(X))

    def check_reasons(self):
        report, size = self.model.report(self.X, self.y), rf"(?:{NUMBER} noise levels )?"
        patterns = {
            rf"y is {NUMBER}, {size}(above|below) the expected {NUMBER}": self.target,
            r"y is (\d)(?:, but rows like it are (\d))?": self.label,
            rf"(.+) is {NUMBER}, far (above|below) the others": self.far_cell,
            rf"(.+) is {NUMBER}, unusually (high|low)": self.unusual_cell,
            rf"(.+) is {NUMBER}, where most rows have {NUMBER} or {NUMBER}": self.third_value,
            "it is one of many copies of one row": self.copy,
            "the label (may be|is probably) wrong": self.doubt,
            r"and \d+ more|.*would turn the fit": lambda row: None,
        }
        assert sorted(report.index) == [*np.flatnonzero(self.trust < 1)]
        for row, reason in report["reason"].items():
            for phrase in reason.split("; "):
                check, found = next(
                    (c, m) for p, c in patterns.items() if (m := re.fullmatch(p, phrase))
                )
                check(row, *found.groups())
        if len(group := report.index[report["reason"].str.contains("would turn the fit")]):
            rise = self.losses(np.maximum(self.trust, self.X.index.isin(group))) - (
                own := self.losses(self.trust)
            )
            unit = 1 / 2 if self.classify else np.average(own, weights=self.trust)
            assert self.trust @ rise > unit, "less than a standard error"

    def target(self, row, value, size, side, expected):
        assert (self.y[row], self.predicted[row]) == (shown(value, 6), shown(expected, 4))
        assert (side == "above") == (self.y[row] > self.predicted[row])
        assert size is None or abs(self.summary.residuals[row]) == shown(size, 3)

    def label(self, row, written, likeliest):
        assert (self.y[row], self.predicted[row]) == (int(written), int(likeliest or written))

    def doubt(self, row, words):
        assert (self.trust[row] < 0.5) == (words == "is probably")

    def cell(self, row, name, value):
        column = self.X[name].to_numpy()
        assert column[row] == shown(value, 6)
        return column

    def far_cell(self, row, name, value, words):
        column = self.cell(row, name, value) * (1 if "above" in words else -1)
        assert column[row] > column[self.kept].max()

    def unusual_cell(self, row, name, value, way):
        column = self.cell(row, name, value) * (1 if way == "high" else -1)
        assert np.mean(column >= column[row]) <= 1.2 * EPSILON

    def third_value(self, row, name, value, one, other):
        column = self.cell(row, name, value)
        is_usual = np.isclose(column[:, None], [float(one), float(other)], 1e-5, 0).any(axis=1)
        assert not is_usual[row]
        assert is_usual.mean() >= 1 - 1.2 * EPSILON

    def copy(self, row):
        assert np.sum((self.X.iloc[row] == self.X).all(axis=1) & (self.y == self.y[row])) > 5

    def check_warnings(self):
        for warning in self.warnings:
            getattr(self, "of_" + type(warning).__name__.removesuffix("Warning"))(warning)
        advice = " ".join(map(str, self.warnings)).lower()
        assert not ("raise epsilon" in advice and "lower epsilon" in advice)

    def of_EpsilonTooSmall(self, warning):
        assert warning.dropped == pytest.approx(1 - self.trust.mean())
        assert warning.bad >= max(warning.dropped, EPSILON)

    def of_DroppedPattern(self, warning):
        rows = np.ones(len(self.y))
        if self.classify:  # Scattered wrong labels and bad cells are left aside.
            reasons = self.model.report(self.X, self.y)["reason"]
            rows = np.maximum(
                self.trust, self.X.index.isin(reasons.index[reasons.str.contains("group")])
            )
        assert warning.dropped == pytest.approx(np.mean(rows - self.trust))
        z = self.model.decision_function(self.X) if self.classify else self.predicted
        ours = np.logaddexp(0, (1 - 2 * self.y) * z) if self.classify else (z - self.y) ** 2 / 2
        assert warning.ratio == pytest.approx(rows @ ours / (rows @ self.losses(rows)), rel=0.02)

    def of_DroppedTotal(self, warning):
        lost, total = 1 - self.trust, self.y.sum()
        assert warning.dropped == pytest.approx(lost.mean())
        assert warning.of_total == pytest.approx(lost @ self.y / total)
        assert warning.shortfall == pytest.approx(lost @ (self.y - self.predicted.clip(0)) / total)

    def of_SpoiledCells(self, warning):
        reasons = self.model.report(self.X, self.y)["reason"]
        rows = reasons.index[~reasons.str.startswith("y is")]
        assert EPSILON < warning.share <= np.sum(1 - self.trust[rows]) / len(self.y) + 1e-9

    def of_DroppedLevel(self, warning):
        for name in warning.columns:
            assert self.trust[self.X[name] == warning.value].mean() < 0.5

    def of_DroppedClass(self, warning):
        assert all(self.trust[self.y == label].mean() < 0.5 for label in warning.classes)

    def of_ExtremeLevel(self, warning):
        cells = self.X[[*warning.columns]].to_numpy()
        marks = cells == 1 if warning.usual is None else cells != warning.usual
        assert warning.share == pytest.approx(np.max(self.trust @ marks) / len(self.y))
        assert warning.share <= 1.2 * EPSILON
        slopes = pd.Series(self.model.coef_, self.X.columns)[[*warning.columns]].to_numpy()
        spread = scipy.stats.median_abs_deviation(self.y[self.kept], scale="normal")
        assert np.all(np.abs(slopes) * np.ptp(cells, axis=0) > spread)

    def of_MissingCurve(self, warning):
        """A spline in the column's ranks explains about as much, or more."""
        fitted = self.model.predict_proba(self.X)[:, 1] if self.classify else self.predicted
        errors, ranks = self.y - fitted, scipy.stats.rankdata(self.X[warning.column])
        basis = SplineTransformer(25, degree=1).fit_transform(np.c_[ranks, self.X[warning.column]])
        curve = LinearRegression().fit(basis, errors, self.trust)
        assert curve.score(basis, errors, self.trust) > warning.share - 0.1

    def of_CommonCode(self, warning):
        column = self.X[warning.column][self.trust > 0]
        assert np.mean(column == warning.value) == pytest.approx(warning.share, abs=0.06)
        assert (
            np.abs(column[column != warning.value] - warning.value).min()
            > column[column != warning.value].std()
        )

    def of_Backdoor(self, warning):
        """About so many rows stand out in one of the columns."""
        assert warning.share <= 1.2 * EPSILON
        cells = self.X[[*warning.columns]][self.trust > 0]
        sizes = (cells - cells.median()).abs()
        assert np.any((sizes > sizes.quantile(1 - 2 * warning.share)).mean() >= warning.share / 2)

    def of_Separation(self, warning):
        """Some direction in these columns puts no row on the wrong side, and some on the right."""
        cells = np.c_[scale(self.X[[*warning.columns]]), np.ones(len(self.y))]
        signed = (cells * (2 * self.y - 1)[:, None])[self.trust > 0]
        found = scipy.optimize.linprog(
            -signed.sum(0), -signed, np.zeros(len(signed)), bounds=(-1, 1)
        )
        assert found.fun < -1e-6

    def check_notes(self):
        budgets = {"εn": EPSILON, "2εn": 2 * EPSILON}
        for note in self.summary.notes:
            if found := re.match(
                r"Fewer than (\w+) rows use (the reference level of )?(.*?)( and \d+ more)?\. If",
                note,
            ):
                limit, of_reference, names = found.groups()[:3]
                for name in (name for name in self.X if f", {name}, " in f", {names}, "):
                    self.rare(name, budgets[limit], of_reference)
            if note.startswith("Every column's range spans zero"):
                low, high = self.summary.robust_lower[:-1], self.summary.robust_upper[:-1]
                assert not np.any((low > 0) | (high < 0))

    def rare(self, name, share, of_reference):
        column = self.X[name]
        if not of_reference:
            assert np.mean(column != column[self.trust > 0].mode()[0]) < share
            return
        assert column[self.trust > 0].nunique() == 2
        indicators = self.X.loc[:, self.X[self.trust > 0].nunique() == 2]
        marks = indicators > indicators[self.trust > 0].min()
        siblings = marks.loc[:, ~marks[marks[name] & (self.trust > 0)].any()]
        assert np.mean(~marks[name] & ~siblings.any(axis=1)) < share


@pytest.mark.parametrize("classify", [False, True])
def test_all_that_is_said_of_blind_tables_is_true(request, classify):
    said = set()
    for title, X, y in islice(tasks(classify), request.config.getoption("--blind")):
        table = Table(X, y, classify)
        said |= {type(warning) for warning in table.warnings}
        try:
            table.check_reasons()
            table.check_warnings()
            table.check_notes()
        except AssertionError as error:
            error.add_note(title)
            raise
    assert len(said) >= 3
