"""The framework of rsco: protocols, contracts, the plugin hook, and the solver with its builder."""

from rsco_core._abilities import (
    DescribedProblem,
    DivisibleProblem,
    Fit,
    FittableProblem,
    PrecisionProblem,
    ReviewingProblem,
    StreamingProblem,
    TabularProblem,
    Trust,
    ValuedProblem,
)
from rsco_core._array_gradients import ArrayGradients
from rsco_core._challenger import Challenger, Contest
from rsco_core._components import (
    AdaptiveSchedule,
    Change,
    Component,
    Composite,
    MeanEstimate,
    Net,
    Penalty,
    Preconditioner,
    Projector,
    RobustMeanEstimator,
    Smoother,
    StepSchedule,
    WarmEstimator,
)
from rsco_core._contract import Contract, Provision, Requirement
from rsco_core._errors import AssumptionError, ConvergenceWarning, DataWarning, PluginError
from rsco_core._groups import GroupedProblem
from rsco_core._hooks import Registrar, hookimpl
from rsco_core._loss import (
    AdaptiveLoss,
    BoundedLoss,
    ClassLoss,
    CoupledLoss,
    LinkedLoss,
    Loss,
    QuadraticLoss,
    RangedLoss,
    SmoothLoss,
)
from rsco_core._mending import MendableProblem, Mended, MendingScreen
from rsco_core._method import Default, Method, Outcome, Plan
from rsco_core._problem import EstimableProblem, Gradients, PerturbableProblem, Problem, Survey
from rsco_core._registry import registered
from rsco_core._result import Guarantee, Result, Step
from rsco_core._sample import Candidate, Sample
from rsco_core._screening import (
    CellFlags,
    CellModel,
    CellScreen,
    Conclusion,
    Diagnostic,
    ExplainingStage,
    GroupSearch,
    OutlierModel,
    Screened,
    Start,
)
from rsco_core._solver import Builder, Solver
from rsco_core._types import Array, Facts, PartKind, Perturbation, Proximal

__all__ = [
    "AdaptiveLoss",
    "AdaptiveSchedule",
    "Array",
    "ArrayGradients",
    "AssumptionError",
    "BoundedLoss",
    "Builder",
    "Candidate",
    "CellFlags",
    "CellModel",
    "CellScreen",
    "Challenger",
    "Change",
    "ClassLoss",
    "Component",
    "Composite",
    "Conclusion",
    "Contest",
    "Contract",
    "ConvergenceWarning",
    "CoupledLoss",
    "DataWarning",
    "Default",
    "DescribedProblem",
    "Diagnostic",
    "DivisibleProblem",
    "EstimableProblem",
    "ExplainingStage",
    "Facts",
    "Fit",
    "FittableProblem",
    "Gradients",
    "GroupSearch",
    "GroupedProblem",
    "Guarantee",
    "LinkedLoss",
    "Loss",
    "MeanEstimate",
    "MendableProblem",
    "Mended",
    "MendingScreen",
    "Method",
    "Net",
    "Outcome",
    "OutlierModel",
    "PartKind",
    "Penalty",
    "PerturbableProblem",
    "Perturbation",
    "Plan",
    "PluginError",
    "PrecisionProblem",
    "Preconditioner",
    "Problem",
    "Projector",
    "Provision",
    "Proximal",
    "QuadraticLoss",
    "RangedLoss",
    "Registrar",
    "Requirement",
    "Result",
    "ReviewingProblem",
    "RobustMeanEstimator",
    "Sample",
    "Screened",
    "SmoothLoss",
    "Smoother",
    "Solver",
    "Start",
    "Step",
    "StepSchedule",
    "StreamingProblem",
    "Survey",
    "TabularProblem",
    "Trust",
    "ValuedProblem",
    "WarmEstimator",
    "hookimpl",
    "registered",
]

# Pickles and tracebacks then name the public path, which leaves the private modules free to move.
for _class in (
    AssumptionError,
    ConvergenceWarning,
    DataWarning,
    PluginError,
    Guarantee,
    Result,
    Step,
):
    _class.__module__ = __name__
