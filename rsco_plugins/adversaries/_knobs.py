"""The settings of one attack, which a search can vary without knowing what they mean."""

from collections.abc import Sequence

import attrs
import numpy as np

_STEP = 0.15
_SHARE_TURNED = 0.3


@attrs.define
class Knobs:
    """Each knob has a position in [0, 1), drawn when an attack first reads it.

    Attributes:
        seed: Of the attack's own noise. It stays when the knobs turn, so a small turn is a small
            change.
        read: Each setting that the attack used, in words.
    """

    rng: np.random.Generator
    seed: int
    positions: dict[str, float] = attrs.Factory(dict)
    read: dict[str, str] = attrs.Factory(dict)
    prefix: str = ""

    @classmethod
    def fresh(cls, rng: np.random.Generator) -> "Knobs":
        return cls(rng, int(rng.integers(2**32)))

    def turned(self) -> "Knobs":
        """A copy in which one knob or more has moved a little."""
        positions = np.array(list(self.positions.values()))
        chosen = self.rng.random(len(positions)) < _SHARE_TURNED
        chosen[self.rng.integers(len(positions))] = True
        moved = np.clip(positions + chosen * self.rng.normal(0, _STEP, len(positions)), 0, 0.999)
        return Knobs(self.rng, self.seed, dict(zip(self.positions, moved, strict=True)))

    def part(self, name: str) -> "Knobs":
        """A view with knobs of its own, for one part of a compound attack."""
        return attrs.evolve(self, prefix=f"{self.prefix}{name} ")

    def between(self, name: str, low: float, high: float, *, skew: float = 1) -> float:
        """With a `skew` over 1, low values are the more likely."""
        return self._number(name, low + (high - low) * self._position(name) ** skew)

    def magnitude(self, name: str, low: float, high: float, *, skew: float = 1) -> float:
        """As `between`, on a logarithmic scale."""
        return self._number(name, low * (high / low) ** (self._position(name) ** skew))

    def count(self, name: str, most: int) -> int:
        """From 1 to `most`, and more often small."""
        return int(self._number(name, round(most ** (self._position(name) ** 2))))

    def index(self, name: str, choices: Sequence[int]) -> int:
        return int(self._number(name, choices[int(self._position(name) * len(choices))]))

    def choice(self, name: str, *choices: str) -> str:
        word = self.read[self.prefix + name] = choices[int(self._position(name) * len(choices))]
        return word

    def __str__(self) -> str:
        return "; ".join(f"{name}: {value}" for name, value in self.read.items())

    def _position(self, name: str) -> float:
        return self.positions.setdefault(self.prefix + name, self.rng.random())

    def _number(self, name: str, value: float) -> float:
        self.read[self.prefix + name] = f"{value:.3g}" if isinstance(value, float) else str(value)
        return value
