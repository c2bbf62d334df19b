"""The optional progress bar."""

import contextlib
from collections.abc import Callable, Iterator

from rsco_core._result import Step


@contextlib.contextmanager
def progress_bar(shown: bool) -> Iterator[Callable[[Step], None]]:
    if not shown:
        yield lambda step: None
        return
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError(
            "progress=True needs tqdm, from the extra rsco[progress]: pip install tqdm"
        ) from error

    with tqdm(unit="step") as bar:

        def advance(step: Step) -> None:
            bar.total = step.total
            bar.set_postfix(gradient=step.gradient_norm, kept=step.kept, refresh=False)
            bar.update(step.index - bar.n)

        yield advance
