"""What every check needs: the component in its slot, its facts, and a way to fail."""

import contextlib
import pickle
from collections.abc import Iterator, Mapping, Set
from typing import ClassVar

import attrs
import numpy as np

from rsco_core._array_gradients import ArrayGradients
from rsco_core._components import Component
from rsco_core._contract import Contract, Provision
from rsco_core._errors import PluginError
from rsco_core._facts import Ledger
from rsco_core._guards import Guard
from rsco_core._part import Part
from rsco_core._problem import Gradients
from rsco_core._types import Array, Facts, PartKind, Slot

STANDARD = {
    "epsilon": 0.1,
    "sigma": 1.0,
    "smoothness": 2.0,
    "lipschitz": 3.0,
    "second_moment": 4.0,
    "sample_lipschitz": 10.0,
    "sample_smoothness": 10.0,
    "failure_probability": 0.05,
}


@attrs.frozen
class OffCenterBall:
    """The ball of radius 1 around (0.3, 0.3, …). A domain need not be centred at zero."""

    def _diameter(self, facts: Facts) -> float:
        return 2.0

    contract: ClassVar[Contract] = Contract(provides=[Provision("diameter", _diameter)])

    def project(self, w: Array, /) -> Array:
        distance = float(np.linalg.norm(w - 0.3))
        return w if distance <= 1 else 0.3 + (w - 0.3) / distance


@attrs.frozen(eq=False)
class Location:
    """The losses ‖w − xᵢ‖²/2."""

    points: Array
    n_samples: int
    dim: int
    offers: ClassVar[Set[str]] = frozenset({"losses", "subset"})

    def gradients(self, w: Array, /) -> Gradients:
        return ArrayGradients(w - self.points)

    def losses(self, w: Array, /) -> Array:
        return np.asarray(np.sum((w - self.points) ** 2, axis=1) / 2)

    def subset(self, rows: np.ndarray[tuple[int, ...], np.dtype[np.intp]], /) -> "Location":
        return Location(self.points[rows], len(rows), self.dim)


def expect(holds: object, failure: str) -> None:
    if not holds:
        raise AssertionError(failure)


@attrs.frozen
class Subject:
    """`guard` stands in for the component, and checks the shape of all that it returns."""

    part: Part
    assumptions: Mapping[str, float]

    @property
    def guard(self) -> Guard:
        return Guard(self.part)

    def provides(self, *names: str) -> bool:
        return any(provision.name in names for provision in self.part.component.contract.provides)

    def facts(self, dim: int, n_samples: int = 1000, **changes: float) -> Facts:
        sizes = {"dim": float(dim), "n_samples": float(n_samples), "iterations": 100.0}
        sizes |= {"sample_size": float(n_samples), "feedback": 1.0}
        stated = {**STANDARD, **sizes, **self.assumptions, **changes}
        domain = [] if self.part.slot == "projector" else [Part("projector", OffCenterBall(), "")]
        facts = Ledger(stated, [*domain, self.part], stated.__getitem__).facts()
        for need in self.part.component.contract.requires:
            known = any(name in facts for name in (need.name, *need.alternatives))
            self.expect(
                known or need.of_problem or not need.essential,
                f"requires {need.name}; pass it to the check, as {need.name}=...",
            )
            self.expect(
                need.name not in stated or stated[need.name] < need.below,
                f"needs {need}; pass such a value to the check, as {need.name}=...",
            )
        return facts

    def expect(self, holds: object, failure: str) -> None:
        expect(holds, f"The {self.part} {failure}")


@contextlib.contextmanager
def examined(
    slot: Slot | PartKind, component: Component, assumptions: Mapping[str, float]
) -> Iterator[Subject]:
    """Also checks what holds of every component."""
    try:
        subject = Subject(Part(slot, component, type(component).__name__), assumptions)
    except TypeError as error:
        raise AssertionError(str(error)) from None
    if state := subject.part.run_state:
        subject.expect(
            hasattr(component, state[1]), f"declares {state[0]}, but lacks {state[1]}()."
        )
    before, random_state = repr(component), global_random_state()
    try:
        yield subject
    except PluginError as error:
        raise AssertionError(str(error)) from None
    subject.expect(repr(component) == before, "changed during a run; it must hold no run state.")
    subject.expect(
        global_random_state() == random_state,
        "uses numpy's global random state; draw from the Generator that it is given.",
    )


def global_random_state() -> bytes:
    return pickle.dumps(np.random.get_state())  # noqa: NPY002
