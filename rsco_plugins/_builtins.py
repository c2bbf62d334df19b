"""Registers the built-in components through the hook that every plugin uses."""

from rsco_core import Registrar, hookimpl
from rsco_plugins import (
    challengers,
    estimators,
    losses,
    methods,
    nets,
    penalties,
    preconditioners,
    projectors,
    schedules,
    screening,
    smoothers,
)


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

    register.loss("squared", losses.Squared)
    register.loss("absolute", losses.Absolute)
    register.loss("huber", losses.Huber)
    register.loss("quantile", losses.Quantile)
    register.loss("poisson", losses.Poisson)
    register.loss("gamma", losses.Gamma)
    register.loss("tweedie", losses.Tweedie)
    register.loss("negative-binomial", losses.NegativeBinomial)
    register.loss("binomial", losses.Binomial)
    register.loss("logistic", losses.Logistic)
    register.loss("softmax", losses.Softmax)
    register.loss("hinge", losses.Hinge)

    register.challenger("trimming", challengers.Trimming)
    register.challenger("leverage", challengers.Leverage)
    register.challenger("clusters", challengers.Clusters)
    register.challenger("gradient-filter", challengers.GradientFilter)

    register.cell_screen("column-ranges", screening.ColumnRanges)
    register.cell_screen("mend", screening.Mend)

    register.group_search("auto", screening.AutoSearch)
    register.group_search("minimax-regret", screening.MinimaxRegret)
    register.group_search("mislabelled-regions", screening.MislabelledRegions)
    register.group_search("harmful-clusters", screening.HarmfulClusters)

    register.outlier_model("auto", screening.AutoOutliers)
    register.outlier_model("residual-mixture", screening.ResidualMixture)
    register.outlier_model("label-noise", screening.LabelNoise)

    register.diagnostic("epsilon-too-small", screening.EpsilonTooSmall)
    register.diagnostic("dropped-pattern", screening.DroppedPattern)
    register.diagnostic("dropped-total", screening.DroppedTotal)
    register.diagnostic("dropped-tail", screening.DroppedTail)
    register.diagnostic("spoiled-cells", screening.SpoiledCells)
    register.diagnostic("dropped-classes", screening.DroppedClasses)
    register.diagnostic("rare-levels", screening.RareLevels)
    register.diagnostic("missing-curves", screening.MissingCurves)
    register.diagnostic("backdoors", screening.Backdoors)

    register.net("grid", nets.Grid)
    register.net("covering", nets.Covering)
    register.net("none", nets.NoNet)

    register.projector("ball", projectors.Ball)
    register.projector("box", projectors.Box)
    register.projector("l1-ball", projectors.L1Ball)
    register.projector("simplex", projectors.Simplex)
    register.projector("unconstrained", projectors.Unconstrained)

    register.smoother("uniform-ball", smoothers.UniformBall)
    register.smoother("gaussian", smoothers.Gaussian)

    register.penalty("l1", penalties.L1)
    register.preconditioner("whiten", preconditioners.Whiten)

    register.schedule("smooth", schedules.Smooth)
    register.schedule("lipschitz", schedules.Lipschitz)
    register.schedule("constant", schedules.Constant)
    register.schedule("inverse-sqrt", schedules.InverseSqrt)
