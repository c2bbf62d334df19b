"""The practical method: challengers propose rows to leave out, and one rule decides."""

from collections.abc import Iterable, Sequence, Set

import attrs

from rsco_core import (
    Challenger,
    Contract,
    Default,
    Guarantee,
    Outcome,
    Plan,
    Requirement,
    registered,
)
from rsco_plugins.challengers import Clusters, GradientFilter, Leverage, Trimming
from rsco_plugins.estimators import EvidenceFilter
from rsco_plugins.projectors import Unconstrained

_BUILT_IN = (Trimming(), Leverage(), Clusters(), GradientFilter())


def _challengers(choices: Iterable[Challenger | str]) -> tuple[Challenger, ...]:
    listed = [choices] if isinstance(choices, str | Challenger) else choices
    found = tuple(registered("challenger", c) if isinstance(c, str) else c for c in listed)
    for challenger in found:
        if isinstance(challenger, type) or not isinstance(challenger, Challenger):
            raise TypeError(
                "challengers must be registered names, or instances with a contract and a "
                f"propose method; got {challenger!r}."
            )
    return found


@attrs.frozen
class Screening:
    """Trusts each row by its chance of being real, judged from a start that bad rows cannot turn.

    It needs only an upper bound on ε. `.iterations(r)` allows r rounds in place of 3.

    Args:
        challengers: Registered names or instances, in place of the built-in ones. To add yours,
            pass `(*Screening().challengers, yours)`.
    """

    challengers: tuple[Challenger, ...] = attrs.field(default=_BUILT_IN, converter=_challengers)

    def __setstate__(self, state: dict[str, tuple[Challenger, ...]]) -> None:
        object.__setattr__(self, "challengers", dict(state).get("challengers", _BUILT_IN))

    def __getstate__(self) -> dict[str, tuple[Challenger, ...]]:
        return {"challengers": self.challengers}

    @property
    def contract(self) -> Contract:
        own = Requirement("epsilon", "state the corrupted fraction with .assume(epsilon=...)")
        theirs = (need for challenger in self.challengers for need in challenger.contract.requires)
        return Contract(requires=dict.fromkeys([own, *theirs]))

    def defaults(self, known: Set[str], /) -> Sequence[Default]:
        return [
            Default("projector", Unconstrained(), "no domain was given"),
            Default("estimator", EvidenceFilter(), "it is quick on clean data"),
        ]

    def guarantee(self, known: Set[str], /) -> Guarantee:
        return Guarantee(
            "The margin bound",
            "if at most ε of the weight is bad, then on the clean rows that it trusts, the "
            "answer's mean loss exceeds that of any proposed fit b by at most "
            "result.constants['margin']; on all clean rows, by at most σ‖w − b‖√(η/(1 − η)) more, "
            "where η is the share of them that it does not trust. That some proposed fit is good "
            "is measured, not proved.",
        )

    def run(self, plan: Plan, /) -> Outcome:
        # Imported here, because every build() loads this module to register it.
        from rsco_plugins.methods._trust.run import run

        return run(plan, self.challengers)
