"""Every name here is kept in all later releases. Add with care, and never remove."""

import importlib
import pkgutil

import pytest
from samples import ROOT

from rsco_core._registry import installed

PUBLIC = {
    "rsco_core": """Array ArrayGradients AssumptionError Builder Contract ConvergenceWarning Default
        EstimableProblem Facts Gradients Guarantee MeanEstimate Method Net Outcome
        PerturbableProblem Perturbation Plan PluginError Problem Projector Provision Registrar
        Requirement Result RobustMeanEstimator Smoother Solver Step StepSchedule Survey hookimpl
        AdaptiveLoss BoundedLoss ClassLoss CoupledLoss LinkedLoss QuadraticLoss
        RangedLoss SmoothLoss
        Challenger Contest DivisibleProblem Fit FittableProblem Loss TabularProblem Trust
        ValuedProblem registered DataWarning
        AdaptiveSchedule Change Penalty Preconditioner Proximal WarmEstimator
        Candidate CellFlags CellModel CellScreen Component Composite Conclusion Diagnostic
        ExplainingStage GroupSearch OutlierModel PartKind Sample Screened Start
        DescribedProblem PrecisionProblem ReviewingProblem StreamingProblem
        MendableProblem Mended MendingScreen GroupedProblem""",
    "rsco_core.testing": """check_challenger check_estimator check_gradients check_method
        check_net check_problem check_loss check_penalty check_preconditioner check_projector
        check_schedule check_smoother
        check_cell_screen check_diagnostic check_group_search check_outlier_model""",
    "rsco_plugins": """AbsoluteLoss CustomProblem Hinge LeastSquares LinearProblem Logistic refit
        robust_mean""",
    "rsco_plugins.adversaries": """Poisoned cancel_gradient flip_labels leverage_cluster
        mislabelled_cluster shift_mean Attack WorstAttack stress_test""",
    "rsco_plugins.challengers": "Clusters GradientFilter Leverage Trimming",
    "rsco_plugins.screening": """AutoOutliers AutoSearch Backdoors ColumnRanges DroppedClasses
        DroppedPattern DroppedTail DroppedTotal EpsilonTooSmall HarmfulClusters LabelNoise
        MinimaxRegret MislabelledRegions MissingCurves RareLevels ResidualMixture SpoiledCells
        Mend""",
    "rsco_plugins.data_warnings": """BackdoorWarning CommonCodeWarning ConstantTargetWarning
        DroppedClassWarning DroppedLevelWarning DroppedPatternWarning DroppedTailWarning
        DroppedTotalWarning EpsilonTooSmallWarning EpsilonUnderOneRowWarning ExtremeLevelWarning
        FilteredClassWarning IgnoredChallengerWarning MisalignedIndexWarning MissingCurveWarning
        SeparationWarning SpoiledCellsWarning MendedCellsWarning UntidyColumnWarning
        SuspectGroupsWarning UnjudgedGroupsWarning""",
    "rsco_plugins.dask": "from_npy",
    "rsco_plugins.diagnostics": "Certificate GoodSet certify good_set",
    "rsco_plugins.estimators": """Bucketed CoordinateMedian EvidenceFilter Filtering GeometricMedian
        Mean TrimmedMean""",
    "rsco_plugins.hard_instances": "HardInstance corruption_instance sampling_instance",
    "rsco_plugins.losses": """Absolute Binomial Gamma Hinge Huber Logistic NegativeBinomial
        Poisson Quantile Softmax Squared Tweedie""",
    "rsco_plugins.jax": "from_loss",
    "rsco_plugins.methods": "ProjectedGradient Screening Sever",
    "rsco_plugins.nets": "Covering Grid NoNet",
    "rsco_plugins.plot": """cell_map convergence diagnostics epsilon_path group_weights risk_curves
        row_weights""",
    "rsco_plugins.projectors": "Ball Box L1Ball Simplex Unconstrained",
    "rsco_plugins.schedules": "Constant InverseSqrt Lipschitz Smooth",
    "rsco_plugins.sklearn": """RobustClassifier RobustRegressor Summary TrimmedScorer
        RobustClassifierCV RobustRegressorCV""",
    "rsco_plugins.smoothers": "Gaussian UniformBall",
    "rsco_plugins.penalties": "L1",
    "rsco_plugins.preconditioners": "Whiten",
}
REGISTERED = {
    "method": "projected-gradient screening sever",
    "estimator": "bucketed coordinate-median evidence filtering geometric-median mean trimmed-mean",
    "loss": """absolute binomial gamma hinge huber logistic negative-binomial poisson quantile
        softmax squared tweedie""",
    "challenger": "clusters gradient-filter leverage trimming",
    "cell_screen": "column-ranges mend",
    "group_search": "auto harmful-clusters minimax-regret mislabelled-regions",
    "outlier_model": "auto label-noise residual-mixture",
    "diagnostic": """backdoors dropped-classes dropped-pattern dropped-tail dropped-total
        epsilon-too-small missing-curves rare-levels spoiled-cells""",
    "net": "covering grid none",
    "projector": "ball box l1-ball simplex unconstrained",
    "smoother": "gaussian uniform-ball",
    "penalty": "l1",
    "preconditioner": "whiten",
    "schedule": "constant inverse-sqrt lipschitz smooth",
}


def test_the_public_modules():
    found = {
        f"{package}.{module.name}"
        for package in ("rsco_core", "rsco_plugins")
        for module in pkgutil.iter_modules(importlib.import_module(package).__path__)
        if not module.name.startswith("_")
    }
    assert found | {"rsco_core", "rsco_plugins"} == set(PUBLIC)


@pytest.mark.parametrize("module", PUBLIC)
def test_the_public_names_are_exported_and_documented(module):
    names = sorted(PUBLIC[module].split())
    assert sorted(importlib.import_module(module).__all__) == names
    reference = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in names if f"`{name}" not in reference] == []


@pytest.mark.parametrize("slot", REGISTERED)
def test_the_registered_names(slot):
    names = [e.name for e in installed().entries if e.slot == slot and e.origin == "rsco"]
    assert sorted(names) == REGISTERED[slot].split()
