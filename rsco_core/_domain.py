"""The domain and the penalty as one proximal map."""

from typing import ClassVar

import attrs
import numpy as np

from rsco_core._components import Penalty, Projector
from rsco_core._contract import Contract
from rsco_core._types import Array, Proximal

_MOST_ROUNDS = 10_000
_TOLERANCE = 1e-13


def proximal_map(domain: Projector | None, penalty: Penalty | None) -> Proximal:
    def project(w: Array) -> Array:
        return w if domain is None else domain.project(w)

    def proximal(w: Array, step: float) -> Array:
        if penalty is None or step == 0:
            return project(w)
        # Dykstra's splitting (Bauschke and Combettes, 2008). Inside the domain one round does.
        push: Array = np.zeros_like(w)
        for _ in range(_MOST_ROUNDS):
            shrunk = penalty.proximal(w - push, step)
            point = project(shrunk + push)
            push = push + shrunk - point
            if np.abs(shrunk - point).max() <= _TOLERANCE * np.abs(w).max():
                return project(shrunk)
        return point

    return proximal


@attrs.frozen
class Domain:
    """The projector within a proximal map."""

    _proximal: Proximal
    contract: ClassVar[Contract] = Contract()

    def project(self, w: Array, /) -> Array:
        return self._proximal(w, 0.0)
