"""How often each class is written as each other, and what a fit of that may assume."""

import attrs
import numpy as np
import scipy

from rsco_core import Array
from rsco_plugins._statistics import Indices

# The penalty falls to 0 as the true classes' overlap falls below this: no such model is wrong.
OVERLAP = 0.025
SHARPEST = 50.0
# Wrong labels are penalized up to about this share of the rows.
PENALIZED = 0.12
# For a share beyond the most that may be wrong.
STIFFNESS = 100


@attrs.frozen
class NoiseForm:
    """The options of `LabelNoise` that shape a confusion matrix."""

    highest_rate: float = 0.45
    penalty: float = 0.06
    pair_rates: bool = True


USUAL_NOISE = NoiseForm()


@attrs.frozen(eq=False)
class Confusion:
    """True classes follow the softmax of `scale` · scores + `intercepts`.

    Attributes:
        matrix: The chance that a row of one class is written as another: [true, written].
        likelihood: In nats, less the penalty on the noise.
        penalty: The part of that penalty that is for the wrong labels.
    """

    scale: float
    intercepts: Array
    matrix: Array
    likelihood: float = -np.inf
    penalty: float = 0.0

    @property
    def is_noisy(self) -> bool:
        return bool(np.diag(self.matrix).min() < 1)

    def classes(self, scores: Array) -> Array:
        # Classes first, since numpy is slow along a short last axis.
        logits = np.multiply(self.scale, scores.T, order="C") + self.intercepts[:, None]
        return np.asarray(scipy.special.softmax(logits, axis=0).T)

    def chances(self, scores: Array, labels: Indices) -> tuple[Array, Array]:
        """That each label is right, and that it is written at all."""
        truths, written = self.truths(scores, labels)
        return truths[np.arange(len(labels)), labels], written

    def truths(self, scores: Array, labels: Indices) -> tuple[Array, Array]:
        """The chance of each true class given the label, and that the label is written at all."""
        joint = self.classes(scores) * self.matrix.T[labels]
        joint[np.arange(len(labels)), labels] += 1e-12
        written = joint.sum(axis=1)
        return joint / written[:, None], written
