"""The linear problems that have a name of their own."""

from typing import ClassVar

from rsco_core import Loss
from rsco_plugins import losses
from rsco_plugins._problems.linear import LinearProblem


class _NamedProblem(LinearProblem):
    _named_loss: ClassVar[Loss]
    _classes: ClassVar[int | None] = None

    def __init__(
        self,
        X: object,
        y: object,
        *,
        fit_intercept: bool = False,
        alpha: float = 0.0,
        l1_ratio: float = 0.0,
        sample_weight: object = None,
        offset: object = None,
        precision: object = None,
        groups: object = None,
    ) -> None:
        """The arguments are those of `LinearProblem`."""
        super().__init__(
            X,
            y,
            self._named_loss,
            fit_intercept=fit_intercept,
            alpha=alpha,
            l1_ratio=l1_ratio,
            sample_weight=sample_weight,
            offset=offset,
            precision=precision,
            groups=groups,
            classes=self._classes,
        )


class LeastSquares(_NamedProblem):
    """fᵢ(w) = (xᵢ · w − yᵢ)² / 2."""

    _named_loss = losses.Squared()


class AbsoluteLoss(_NamedProblem):
    """fᵢ(w) = |xᵢ · w − yᵢ|."""

    _named_loss = losses.Absolute()


class Logistic(_NamedProblem):
    """fᵢ(w) = log(1 + exp(−yᵢ xᵢ · w)), for labels ±1. Labels 0 and 1 are accepted too."""

    _named_loss = losses.Logistic()
    _classes = 2


class Hinge(_NamedProblem):
    """fᵢ(w) = max(0, 1 − yᵢ xᵢ · w), for labels ±1. Labels 0 and 1 are accepted too."""

    _named_loss = losses.Hinge()
    _classes = 2
