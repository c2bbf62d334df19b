"""What a solve returns. These classes are pickled by users, so they hold plain values.

Only an adapted loss is more: an instance of its own public class.
"""

from typing import TYPE_CHECKING

import attrs

from rsco_core._loss import Loss
from rsco_core._types import Array


@attrs.frozen(eq=False, slots=False)
class Step:
    """One step of a method, as a callback and the history see it.

    Attributes:
        index: Counts from 1.
        total: The most steps that the method will take.
        w: The iterate after the step.
        gradient_norm: The norm of the robust gradient that the step used or reached.
        kept: The share of the sample weight that the step trusted.
    """

    index: int
    total: int
    w: Array
    gradient_norm: float
    kept: float


@attrs.frozen(slots=False)
class Guarantee:
    """What the theory says of a run.

    Attributes:
        theorem: The name of the result that covers it, or None.
        statement: That result in words, or what holds without one.
        caveats: Each reason why no theorem applies, or why the one named may say little.
    """

    theorem: str | None
    statement: str
    caveats: tuple[str, ...] = ()

    def __str__(self) -> str:
        heading = f"{self.theorem}:" if self.theorem else "No theorem covers this run."
        return "\n  - ".join([f"{heading} {self.statement}".strip(), *self.caveats])


@attrs.frozen(eq=False, slots=False)
class Result:
    """The answer of a solve.

    Attributes:
        w: The fitted vector, of shape (d,).
        weights: For each row, how far it was trusted at the answer, from 0 to 1. For rows on
            Dask workers they may be computed when first read, or pickled.
        history: The steps, in order.
        converged: If false, a `ConvergenceWarning` was issued too.
        guarantee: The theorem that covers the run, if any does.
        constants: Every number that the run assumed, estimated or derived.
        findings: Arrays that the method fitted beside w, by name. They differ by method.
        loss: If the method adapted a scale or a dispersion, the loss with that; else None.
    """

    w: Array
    weights: Array = attrs.field(repr=False)
    history: tuple[Step, ...] = attrs.field(repr=False)
    converged: bool
    guarantee: Guarantee
    constants: dict[str, float]
    findings: dict[str, Array] = attrs.field(factory=dict, repr=False)
    loss: Loss | None = attrs.field(default=None, repr=False)

    def __attrs_post_init__(self) -> None:
        if callable(self.weights):
            vars(self)["_fetch_weights"] = vars(self).pop("weights")

    if not TYPE_CHECKING:  # To a type checker it would make every name an attribute.

        def __getattr__(self, name: str) -> Array:
            state = vars(self)
            if name != "weights" or (fetch := state.get("_fetch_weights")) is None:
                return object.__getattribute__(self, name)
            state["weights"] = fetch()
            state.pop("_fetch_weights", None)
            return state["weights"]

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"findings": {}, "loss": None, **state})

    def __getstate__(self) -> dict[str, object]:
        return {field.name: getattr(self, field.name) for field in attrs.fields(Result)}
