"""Which of the paper's theorems covers projected gradient descent."""

from collections.abc import Set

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
    if "smoothing_radius" in known and "second_moment" in known:
        theorem, algorithm, scale = "Theorem 16", "Algorithm 1 after smoothing", "G"
    elif "smoothing_radius" in known:
        theorem, algorithm, scale = "Proposition 14", "Algorithm 1 after smoothing", "(σ + L)"
    elif "dense_good_sets" in known:
        theorem, algorithm, scale = "Theorem 11", "Algorithm 1", "σ"
    else:
        theorem, algorithm, scale = "Theorem 19", "Algorithm 3", "σ"
    return Guarantee(
        theorem,
        f"if the assumptions hold, then with probability 1 − τ the excess risk of {algorithm} is "
        f"Õ({scale}D√ε + {scale}D√(d log(1/τ)/n)). That is a rate, with its constants and "
        "logarithms hidden, and not a certified bound.",
    )
