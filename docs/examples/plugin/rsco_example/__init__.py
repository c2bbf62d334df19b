"""A plugin: a loss, a challenger, an outlier model, a method, an estimator, a projector."""

from rsco_core import Registrar, hookimpl
from rsco_example.expectile import Expectile
from rsco_example.kurtosis_filter import KurtosisFilter
from rsco_example.median_cut import MedianCut
from rsco_example.monotone import Monotone
from rsco_example.near_copies import NearCopies
from rsco_example.trimmed_loss import TrimmedLoss

__all__ = ["Expectile", "KurtosisFilter", "MedianCut", "Monotone", "NearCopies", "TrimmedLoss"]


@hookimpl
def rsco_register(register: Registrar) -> None:
    register.loss("expectile", Expectile)
    register.challenger("near-copies", NearCopies)
    register.outlier_model("median-cut", MedianCut)
    register.method("trimmed-loss", TrimmedLoss)
    register.estimator("kurtosis-filter", KurtosisFilter)
    register.projector("monotone", Monotone)
