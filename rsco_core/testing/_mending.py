"""What a cell screen that mends must do beyond any other."""

import numpy as np

from rsco_core._mending import MendingScreen
from rsco_core.testing._harness import Subject
from rsco_core.testing._regression import Regression
from rsco_core.testing._stage_runs import DIM, ROWS, shipped


def check_mending(subject: Subject, screen: MendingScreen) -> None:
    rng = np.random.default_rng(0)
    cells, slopes = rng.standard_normal((ROWS, DIM)), np.ones((DIM, 2))
    y = cells.sum(axis=1) + rng.standard_normal(ROWS)
    cells[rng.random(cells.shape) < 0.1], cells[0], cells[1, 0] = np.nan, np.nan, np.inf
    cells.flags.writeable, is_blank = False, ~np.isfinite(cells)
    learnt = shipped(subject, "learnt arrays", screen.learn(Regression(cells, y)))
    whole, part = screen.mend(learnt, cells), screen.mend(learnt, cells[: ROWS // 3])
    is_kept, variances = ~whole.is_mended, whole.variances(slopes)
    subject.expect(np.isfinite(whole.cells).all(), "leaves a cell that is not finite.")
    subject.expect(
        np.array_equal(whole.cells[is_kept], cells[is_kept]),
        "changes a cell that it does not list as mended.",
    )
    subject.expect(is_kept[~is_blank].mean() > 0.95, "mends many Gaussian cells.")
    subject.expect(
        np.allclose(part.cells, whole.cells[: ROWS // 3]),
        "mends a row in a way that depends on the other rows of a block.",
    )
    subject.expect(
        variances.shape == (ROWS, 2)
        and variances.min() >= 0
        and not variances[is_kept.all(1)].any(),
        "must give a variance for each row and slope: 0 or more, and 0 if nothing was mended.",
    )
