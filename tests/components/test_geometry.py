import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from samples import distance

from rsco_core import AssumptionError
from rsco_plugins.nets import Covering, Grid
from rsco_plugins.projectors import Ball, Box, L1Ball, Simplex

CENTER = np.array([1.0, -2.0, 0.5])
# Each domain, with a function that is nonnegative exactly on it.
DOMAINS = {
    Ball(2, CENTER): lambda w: 2 - np.linalg.norm(w - CENTER),
    Box(-1, [0, 1, 2]): lambda w: np.append(w + 1, [0, 1, 2] - w),
    L1Ball(2, CENTER): lambda w: (
        2 - (2 * np.indices((2, 2, 2)).reshape(3, -1).T - 1) @ (w - CENTER)
    ),
    Simplex(2): lambda w: np.append(w, [w.sum() - 2, 2 - w.sum()]),
}
domains = st.sampled_from(list(DOMAINS))
points = arrays(float, 3, elements=st.floats(-1e6, 1e6))


@given(domains, points, points)
def test_projections_are_feasible_idempotent_and_non_expansive(domain, a, b):
    image = domain.project(a)
    assert np.min(DOMAINS[domain](image)) >= -1e-9
    assert np.allclose(domain.project(image), image, atol=1e-9)
    assert distance(image, domain.project(b)) <= distance(a, b) + 1e-9


@pytest.mark.parametrize("domain", DOMAINS, ids=lambda domain: type(domain).__name__)
def test_projections_match_scipy(rng, domain):
    for w in 3 * rng.standard_normal((5, 3)):
        nearest = scipy.optimize.minimize(
            lambda v, w=w: np.sum((v - w) ** 2),
            np.zeros(3),
            constraints={"type": "ineq", "fun": DOMAINS[domain]},
            tol=1e-10,
        )
        assert np.allclose(domain.project(w), nearest.x, atol=1e-4)
    assert np.min(DOMAINS[domain](domain.project(np.array([1e300, -1e300, 3])))) >= -1e-9


@given(domains, points, st.sampled_from([0, 1e-300, 1e-6, 0.3, 100]))
def test_a_grid_point_is_feasible_and_within_the_radius(domain, point, radius):
    w = domain.project(point)
    found = Grid().cover(domain, {"net_radius": radius, "dim": 3})(w)
    assert np.min(DOMAINS[domain](found)) >= -1e-9
    assert distance(found, w) <= radius + 1e-12


@pytest.mark.parametrize("domain", DOMAINS, ids=lambda domain: type(domain).__name__)
def test_the_covering_is_a_separated_cover_with_exact_search(rng, domain):
    nearest = Covering().cover(domain, {"net_radius": 0.7, "dim": 3, "diameter": 4})
    inside = np.array([domain.project(w) for w in CENTER / 2 + 2 * rng.standard_normal((2000, 3))])
    found = np.array([nearest(w) for w in inside])
    net = np.unique(found, axis=0)
    gaps = np.linalg.norm(found - inside, axis=1)
    assert gaps.max() <= 0.7
    assert np.allclose(gaps, scipy.spatial.distance.cdist(inside, net).min(axis=1))
    assert min(np.min(DOMAINS[domain](w)) for w in net) >= -1e-9
    # Separation is what bounds the size by (1 + 4D/ξ)^d.
    assert scipy.spatial.distance.pdist(net).min() > 0.35


def test_a_huge_covering_is_refused_and_points_to_the_grid():
    with pytest.raises(AssumptionError, match=r'10\^.*\.net\("grid"\)'):
        Covering().cover(Ball(1), {"net_radius": 0.01, "dim": 50, "diameter": 2})


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Box(1, 0), "lower must not exceed upper"),
        (lambda: Box([0, 0], [1, 1, 1]), "lower has 2 coordinates"),
        (lambda: Ball(1, center=np.nan), "center must be a finite number"),
        (lambda: Simplex(0), "total must be"),
    ],
)
def test_bad_domains_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
