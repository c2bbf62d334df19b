"""The sources of a fit, ranked by their trust, each with what sets it apart."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from rsco_core import Array
from rsco_plugins import _checks
from rsco_plugins._inference.fitted import Fitted
from rsco_plugins._reports.report import Frame
from rsco_plugins._reports.sources.facts import CLEAR
from rsco_plugins._reports.sources.labels import LabelFacts
from rsco_plugins._reports.sources.targets import TargetFacts
from rsco_plugins.screening.sources._judge import DOUBTFUL_ODDS

# A source with less trust is described.
_DOUBTED = 0.9


@np.errstate(all="ignore")  # Dropped rows may be as large as floats go.
def group_report(
    fitted: Fitted,
    findings: Mapping[str, Array],
    names: Sequence[str],
    target: str,
    classes: Sequence[object],
) -> Frame:
    _checks.require_extra("group_report", "pandas", package="pandas", extra="pandas")
    import pandas

    problem, trust = fitted.problem, findings["group_weights"]
    groups, present = problem.groups, np.flatnonzero(fitted.sample_weight)
    sizes = np.bincount(groups[present], minlength=len(trust))
    members = np.split(present[np.argsort(groups[present], kind="stable")], sizes.cumsum()[:-1])
    odds = findings.get("group_odds", np.full(len(trust), -np.inf))
    is_doubted = ((trust < _DOUBTED) | (odds > DOUBTFUL_ODDS)) & (sizes > 0)
    trusted = [members[at] for at in np.flatnonzero((sizes > 0) & (~is_doubted | is_doubted.all()))]

    dropped = np.bincount(groups[present], fitted.trust[present] < 1 / 2, len(trust)).astype(int)
    is_judged = np.isfinite(findings.get("group_odds", trust)) & (fitted.epsilon > 0)
    reasons = [*map(_of_rows, dropped.tolist(), sizes.tolist(), is_judged)]
    if is_doubted.any() and trusted:
        # Where the source is a column, or the fit is shrunk, that cannot show its fault.
        w = findings.get("group_fit", fitted.w.ravel())
        facts = (
            LabelFacts(fitted, w, trusted, classes)
            if classes
            else TargetFacts(
                fitted, w, trusted, [*itertools.compress(members, is_doubted)], names, target
            )
        )
        for at in np.flatnonzero(is_doubted).tolist():
            found = sorted(facts.of(members[at]), reverse=True)
            told = [text for strength, text in found if strength > CLEAR]
            if odds[at] > DOUBTFUL_ODDS:
                told = told or [text for _, text in found[:1]]
            elif "group_odds" in findings and dropped[at]:
                told.append(reasons[at])
            reasons[at] = "; ".join(told) or reasons[at]
    index = pandas.Index(problem.group_names, tupleize_cols=False)
    frame = pandas.DataFrame({"rows": sizes, "trust": trust, "reason": reasons}, index)
    return frame.iloc[np.lexsort([-dropped / sizes.clip(1), -odds, trust, sizes == 0])]


def _of_rows(dropped: int, rows: int, is_judged: bool) -> str:
    if not rows:
        return "it has no weight"
    if not dropped:
        return "no fault was found" if is_judged else "no row was dropped"
    if rows == 1:
        return "its one row was dropped"
    return f"{dropped} of its {rows} rows {'was' if dropped == 1 else 'were'} dropped"
