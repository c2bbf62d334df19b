"""Which of the paper's theorems covers projected gradient descent."""

from collections.abc import Iterator, Set

from rsco_core import Guarantee, Requirement

REQUIREMENTS = (
    Requirement(
        "diameter", 'bound the domain with .projector("ball", radius=...)', essential=False
    ),
    Requirement("stability", 'use .estimator("filtering")', essential=False),
    Requirement(
        "dense_good_sets", 'use .net("grid")', alternatives=["many_good_sets"], essential=False
    ),
    Requirement("horizon", 'use .schedule("smooth") or .schedule("lipschitz")', essential=False),
)


def covering(known: Set[str]) -> Guarantee:
    has_net = "dense_good_sets" in known
    theorem, algorithm = ("Theorem 11", "Algorithm 1") if has_net else ("Theorem 19", "Algorithm 3")
    scale = "σ"
    if "smoother" in known:
        algorithm += " after smoothing"
        scale = "G" if "second_moment" in known else "(σ + L)"
        if has_net:
            theorem = "Theorem 16" if "second_moment" in known else "Proposition 14"
    return Guarantee(
        theorem,
        f"if the assumptions hold, then with probability 1 − τ the excess risk of {algorithm} is "
        f"Õ({scale}D√ε + {scale}D√(d log(1/τ)/n)). That is a rate, with its constants and "
        "logarithms hidden, and not a certified bound. Its value is result.constants['rate'].",
        tuple(_beyond_the_paper(known)),
    )


def _beyond_the_paper(known: Set[str]) -> Iterator[str]:
    if "smoother" in known and "dense_good_sets" not in known:
        yield "The per-sample bounds must hold of the smoothed losses; the paper does not show it."
    if "smoother" in known and known.isdisjoint(["smoothing_radius", "smoothing_length"]):
        yield "The smoother does not bound its offsets, and so not how far it moves the risk."
    if "preconditioner" in known:
        yield (
            "σ and D are those of the new variables. The proof takes these variables as given, "
            "and they were chosen from the same rows."
        )
