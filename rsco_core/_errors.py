"""Errors and warnings."""

import difflib
from collections.abc import Iterable


class AssumptionError(ValueError):
    """Components need something that is not assumed, provided or offered.

    `unmet` holds one sentence for each need, with what to do about it.
    """

    def __init__(self, *unmet: str) -> None:
        super().__init__(*unmet)
        self.unmet = unmet

    def __str__(self) -> str:
        heading = "1 unmet need:" if len(self.unmet) == 1 else f"{len(self.unmet)} unmet needs:"
        return "\n  - ".join([heading, *self.unmet])


class PluginError(RuntimeError):
    """Two plugins claim one name, or a component broke its protocol."""


class ConvergenceWarning(UserWarning):
    """A solve stopped before it converged."""


class DataWarning(UserWarning):
    """A run saw something in the data that the user should look at."""


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the near misses of `word`, or nothing."""
    near = difflib.get_close_matches(word, sorted(choices), n=3)
    return f" Did you mean {' or '.join(map(repr, near))}?" if near else ""
