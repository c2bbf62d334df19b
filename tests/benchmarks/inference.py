"""The figures of docs/inference.md: families, offsets, the elastic net, intervals and ranges.

python tests/benchmarks/inference.py [agreement | families | ranges | sparse ...]
"""

import sys
import warnings

import numpy as np
import statsmodels.api as sm
from report import table
from sklearn.base import clone
from sklearn.linear_model import ElasticNet, LinearRegression

from rsco_plugins import adversaries
from rsco_plugins.sklearn import RobustClassifier, RobustRegressor

EPSILON = 0.1
LOG = sm.families.links.Log()
SLOPES = np.array([0.5, -0.3, 0.2, 0.0, 0.1])


def compound(mean, rng, scale):
    """A Poisson number of Gamma amounts: Tweedie's family with a power of 1.5."""
    events = rng.poisson(2 * np.sqrt(mean) / scale)
    return rng.gamma(events, scale * np.sqrt(mean) / 2)


def mixed(mean, rng, dispersion):
    return rng.poisson(mean * rng.gamma(1 / dispersion, dispersion, len(mean)))


# name: (the model's options, the intercept, y from its mean)
FAMILIES = {
    "Poisson": ({"loss": "poisson"}, 1, lambda mean, rng: rng.poisson(mean)),
    "Poisson, 85% zeros": ({"loss": "poisson"}, -2.05, lambda mean, rng: rng.poisson(mean)),
    "Poisson loss, overdispersed": ({"loss": "poisson"}, 1, lambda m, rng: mixed(m, rng, 3)),
    "negative binomial": ({"loss": "negative-binomial"}, 1, lambda m, rng: mixed(m, rng, 1)),
    "negative binomial, 85% zeros": (
        {"loss": "negative-binomial"},
        -1.75,
        lambda mean, rng: mixed(mean, rng, 3),
    ),
    "Gamma, shape 2": ({"loss": "gamma"}, 1, lambda mean, rng: rng.gamma(2, mean / 2)),
    "Gamma, shape 0.5": ({"loss": "gamma"}, 1, lambda mean, rng: rng.gamma(0.5, mean * 2)),
    "Tweedie": ({"loss": "tweedie"}, 1, lambda mean, rng: compound(mean, rng, 1)),
    "Tweedie, 85% zeros": ({"loss": "tweedie"}, 1, lambda mean, rng: compound(mean, rng, 21)),
}


def sample(family, n, rng):
    _, intercept, draw = FAMILIES[family]
    X, offset = rng.standard_normal((n, 5)), rng.uniform(-1, 1, n)
    return X, draw(np.exp(X @ SLOPES + intercept + offset), rng).astype(float), offset


def gaussian(n, rng):
    X, w = rng.standard_normal((n, 5)), np.append(5 * SLOPES, 0)
    return X, X @ w[:-1] + rng.standard_normal(n), w


def agreement():
    rng, rows = np.random.default_rng(0), []
    X, counts, offset = sample("negative binomial", 1000, rng)
    keywords = {"offset": offset, "precision": rng.uniform(0.5, 2, 1000)}
    for name, model, family in [
        ("squared", RobustRegressor(0), sm.families.Gaussian()),
        ("poisson", RobustRegressor(0, loss="poisson"), sm.families.Poisson()),
        ("gamma", RobustRegressor(0, loss="gamma"), sm.families.Gamma(LOG)),
        ("tweedie", RobustRegressor(0, loss="tweedie"), sm.families.Tweedie(LOG, 1.5)),
        (
            "negative-binomial",
            RobustRegressor(0, loss="negative-binomial", dispersion=1.0),
            sm.families.NegativeBinomial(LOG, 1.0),
        ),
        ("binomial", RobustRegressor(0, loss="binomial"), sm.families.Binomial()),
        ("logistic", RobustClassifier(0), sm.families.Binomial()),
    ]:
        y = 1.0 * (counts > 2) if name == "logistic" else counts + 0.5 * (name == "gamma")
        y = y.clip(max=10) / 10 if name == "binomial" else y
        ours = model.fit(X, y, **keywords).summary(X, y, **keywords)
        A = sm.add_constant(X, prepend=False)
        glm = sm.GLM(y, A, family, offset=offset, var_weights=keywords["precision"])
        peer = glm.fit(cov_type="HC0", tol=1e-13)
        gap, ratio = np.abs(ours.estimate - peer.params).max(), (ours.std_error / peer.bse).max()
        rows += [[f"{name}, against statsmodels", f"{gap:.0e}", f"{ratio:.3f}"]]
    X, y, _ = sparse_truth(rng, 300, 100)
    ours = RobustRegressor(0, alpha=0.1, l1_ratio=0.7).fit(X, y).coef_
    gap = np.abs(ours - ElasticNet(0.1, l1_ratio=0.7, tol=1e-12).fit(X, y).coef_).max()
    rows += [["elastic net, against scikit-learn", f"{gap:.0e}", ""]]
    table(["at ε = 0", "largest difference of coefficients", "standard errors over its HC0"], rows)


def inflate(X, y, offset, bad):
    y[bad] = 30 * (y[bad] + y.mean())


def lever(X, y, offset, bad):
    X[bad] = 0.3 * X[bad] - [4, 0, 0, 3, 0]
    y[bad] = 10 * y.mean()


def shrink_exposure(X, y, offset, bad):
    offset[bad] -= np.log(1000)


def grow_exposure(X, y, offset, bad):
    offset[bad] += np.log(1000)


def families(seeds=5):
    attacks, rows = [inflate, lever, shrink_exposure, grow_exposure], []
    for family, (options, *_) in FAMILIES.items():
        means, ratios = [], []
        for rng in map(np.random.default_rng, range(seeds)):
            (X, y, offset), test = sample(family, 2000, rng), sample(family, 20_000, rng)
            ordinary = RobustRegressor(0, **options).fit(X, y, offset=offset)
            robust = RobustRegressor(EPSILON, **options).fit(X, y, offset=offset)
            fitted = [model.predict(X, offset=offset).mean() for model in (robust, ordinary)]
            means += [fitted[0] / fitted[1]]
            for attack in attacks:
                A, b, shift = X.copy(), y.copy(), offset.copy()
                attack(A, b, shift, slice(200))
                robust.fit(A, b, offset=shift)
                pair = [deviance(model, ordinary.loss_, *test) for model in (robust, ordinary)]
                ratios += [pair[0] / pair[1]]
        worst = np.reshape(ratios, (seeds, -1)).max(axis=0)
        furthest = max(means, key=lambda ratio: abs(ratio - 1))
        rows += [[family, f"{np.mean(y == 0):.0%}", f"{furthest:.3f}", *worst.tolist()]]
    heading = ["responses", "leverage", "exposure / 1000", "exposure × 1000"]
    table([f"worst of {seeds} seeds", "zeros", "clean mean", *heading], rows)


def deviance(model, loss, X, y, offset):
    return loss.values(np.log(model.predict(X, offset=offset)), y).mean()


def ranges(fits=300):
    rng, found = np.random.default_rng(0), []
    X, y, _ = gaussian(1000, rng)
    names = sorted(adversaries.stress_test(LinearRegression(), X, y, trials=30).by_family)
    for fit in range(fits):
        X, y, w = gaussian(1000, rng)
        family = [names[fit % len(names)]]
        attack = adversaries.stress_test(
            LinearRegression(), X, y, EPSILON, trials=1, families=family, random_state=rng
        )
        s = RobustRegressor(EPSILON).fit(attack.X, attack.y).summary(attack.X, attack.y)
        found += [
            [np.all((low <= w) & (w <= high)), np.median(high - low) / 2]
            for low, high in ((s.lower, s.upper), (s.robust_lower, s.robust_upper))
        ]
    rows = [
        [name, f"{np.mean(part[:, 0]):.1%}", float(np.nanmedian(part[:, 1]))]
        for name, part in (("intervals", np.array(found[::2])), ("ranges", np.array(found[1::2])))
    ]
    table([f"{fits} random attacks", "cover all coefficients", "median half-width"], rows)


def sparse_truth(rng, n=500, d=2000):
    X, w = rng.standard_normal((n, d)), np.zeros(d)
    w[:10] = rng.choice([-1, 1], 10)
    return X, X @ w + rng.standard_normal(n), w


def sparse(seeds=3):
    def shifted(X, y, w, rng):
        y[:50] += 20

    def mirrored(X, y, w, rng):
        y[:50] *= -3

    def clustered(X, y, w, rng):
        X[:50] = 0.3 * X[:50] + rng.standard_normal(len(w))
        y[:50] = X[:50] @ w + 15

    def planted(X, y, w, rng):
        X[:50, -5:], y[:50] = 5, y[:50] + 25

    rows = []
    for attack in (shifted, mirrored, clustered, planted):
        ratios = []
        for rng in map(np.random.default_rng, range(seeds)):
            X, y, w = sparse_truth(rng)
            attack(X, y, w, rng)
            peer = ElasticNet(0.15, l1_ratio=0.9)
            models = [RobustRegressor(EPSILON, alpha=0.15, l1_ratio=0.9), clone(peer)]
            clean = np.linalg.norm(peer.fit(X[50:], y[50:]).coef_ - w)
            ratios += [[np.linalg.norm(model.fit(X, y).coef_ - w) / clean for model in models]]
        rows += [[attack.__name__, *np.max(ratios, axis=0).tolist()]]
    table([f"error over the clean rows', worst of {seeds} seeds", "rsco", "undefended"], rows)


def calibration(seeds=20):
    errors = []
    for rng in map(np.random.default_rng, range(seeds)):
        x = np.repeat([0.1, 0.3, 1, 3, 10, 30, 100, 300], 5)[:, None]
        y, precision = 0.05 + 2 * x[:, 0] * (1 + 0.02 * rng.standard_normal(40)), x[:, 0] ** -2
        clean = LinearRegression().fit(x, y, precision)
        y[rng.choice(40, 4, replace=False)] *= 1.5
        models = clean, RobustRegressor(EPSILON).fit(x, y, precision=precision)
        models += (LinearRegression().fit(x, y, precision),)
        errors += [[np.abs(m.predict(x) / (0.05 + 2 * x[:, 0]) - 1).max() for m in models]]
    worst = [f"{error:.1%}" for error in np.max(errors, axis=0)]
    table(["", "clean rows", "rsco", "undefended"], [[f"worst error of {seeds} lines", *worst]])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = [agreement, families, calibration, ranges, sparse]
    for part in parts:
        if part.__name__ in sys.argv or not sys.argv[1:]:
            part()
