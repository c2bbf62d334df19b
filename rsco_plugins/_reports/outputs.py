"""The report of a regression with several outputs."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from rsco_core import Array
from rsco_plugins._data.intake import row_labels
from rsco_plugins._reports.report import Frame
from rsco_plugins._statistics import Indices, Mask


class Blame(TypedDict):
    """For each row, the output that is furthest off. It is pickled with the model.

    Attributes:
        is_joint: Whether it lost its trust only beside the other outputs.
        size, gap: How far it is above what those predict, in noise levels and in its own unit.
    """

    output: Indices
    is_joint: Mask
    size: Array
    gap: Array


def joint_report(X: object, blame: Blame, names: Sequence[str], reports: Sequence[Frame]) -> Frame:
    """Each row as its blamed output has it. The outputs' own `reports` are by position."""
    import pandas

    frame = pandas.concat(
        report[blame["output"][report.index] == at].assign(output=names[at])
        for at, report in enumerate(reports)
    )
    rows = frame.index.to_numpy()

    def reason(row: int, name: str, value: float, own: str) -> str:
        size, expected = blame["size"][row], value - blame["gap"][row]
        if not blame["is_joint"][row]:
            return own
        return (
            f"{name} is {value:.6g}, {abs(size):.3g} noise levels "
            f"{'above' if size > 0 else 'below'} the {expected:.4g} that the other outputs imply"
        )

    reasons = [*map(reason, rows, frame["output"], frame["observed"], frame["reason"])]
    frame = frame.assign(reason=reasons).astype({"reason": str}).set_axis(row_labels(X, rows))
    return frame.iloc[np.lexsort([-np.abs(blame["size"][rows]), frame["trust"]])]
