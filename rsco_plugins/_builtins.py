"""Registers the built-in components through the hook that every plugin uses."""

from rsco_core import Registrar, hookimpl
from rsco_plugins import estimators, methods, nets, projectors, schedules, smoothers


@hookimpl
def rsco_register(register: Registrar) -> None:
    register.method("projected-gradient", methods.ProjectedGradient)
    register.method("screening", methods.Screening)
    register.method("sever", methods.Sever)

    register.estimator("filtering", estimators.Filtering)
    register.estimator("evidence", estimators.EvidenceFilter)
    register.estimator("bucketed", estimators.Bucketed)
    register.estimator("mean", estimators.Mean)
    register.estimator("coordinate-median", estimators.CoordinateMedian)
    register.estimator("geometric-median", estimators.GeometricMedian)
    register.estimator("trimmed-mean", estimators.TrimmedMean)

    register.net("grid", nets.Grid)
    register.net("covering", nets.Covering)
    register.net("none", nets.NoNet)

    register.projector("ball", projectors.Ball)
    register.projector("box", projectors.Box)
    register.projector("l1-ball", projectors.L1Ball)
    register.projector("simplex", projectors.Simplex)
    register.projector("unconstrained", projectors.Unconstrained)

    register.smoother("uniform-ball", smoothers.UniformBall)

    register.schedule("smooth", schedules.Smooth)
    register.schedule("lipschitz", schedules.Lipschitz)
    register.schedule("constant", schedules.Constant)
    register.schedule("inverse-sqrt", schedules.InverseSqrt)
