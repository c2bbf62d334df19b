"""An example plugin: an estimator with an assumption of its own, and a projector."""

from rsco_core import Registrar, hookimpl
from rsco_example.kurtosis_filter import KurtosisFilter
from rsco_example.monotone import Monotone

__all__ = ["KurtosisFilter", "Monotone"]


@hookimpl
def rsco_register(register: Registrar) -> None:
    register.estimator("kurtosis-filter", KurtosisFilter)
    register.projector("monotone", Monotone)
