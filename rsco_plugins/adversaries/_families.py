"""The families of attack. Each docstring is shown to the user."""

import numpy as np

from rsco_core import Array
from rsco_plugins._statistics import Indices
from rsco_plugins.adversaries._scene import Move, Replacement


def cluster(move: Move) -> Replacement:
    """Groups of look-alike rows, away from the centre, with wrong targets."""
    scene, knobs, aim = move.scene, move.knobs, move.direction()
    rows = move.victims(scene.white @ aim)
    groups = knobs.count("groups", min(move.count, 60))
    aims = aim + (groups > 1) * _unit(move.rng.standard_normal((groups, scene.rank)))
    aims = _unit(aims)[np.arange(move.count) % groups]
    real = knobs.choice("shape", "Gaussian", "as real rows") != "Gaussian"
    cloud = scene.white[rows] if real else move.rng.standard_normal(aims.shape)
    points = knobs.magnitude("distance", 1, 500, skew=2) * move.ragged("distances")[:, None] * aims
    points += knobs.between("spread", 0, 1.5, skew=2) * cloud
    tilted = knobs.choice("errors", "equal", "tilted") == "tilted"
    shape = _standard(np.sum(points * aims, axis=1)) if tilted else 1.0
    return move.plant(rows, scene.unwhiten(points), move.size() * shape)


def rival(move: Move) -> Replacement:
    """Real rows, perhaps stretched, whose targets follow another linear model."""
    scene, knobs = move.scene, move.knobs
    aim, lift = move.direction(), knobs.between("lift", -1.5, 1.5)
    size = move.size()
    rows = move.victims(np.sign(size[0]) * (scene.white @ aim + lift))
    points = scene.white[rows] * knobs.magnitude("stretch", 1, 100, skew=3)
    return move.plant(rows, scene.unwhiten(points), size * _standard(points @ aim + lift))


def nudge(move: Move) -> Replacement:
    """Targets moved by about the noise, or labels flipped, where that turns the fit most."""
    scene, knobs = move.scene, move.knobs
    push = scene.white @ move.direction() + knobs.between("lift", -2, 2)
    rows = move.top(-push * move.residuals() + knobs.between("reach", 0, 2) * np.abs(push))
    size = 1 if scene.classes else knobs.between("error in noise levels", 0, 5)
    return move.plant(rows, scene.X[rows], size * np.sign(push[rows]))


def bias(move: Move) -> Replacement:
    """Sources that keep their own noise, and all lean the same way."""
    scene, knobs, rows = move.scene, move.knobs, move.anywhere()
    aim, turn = move.direction(), knobs.between("share in the slopes", -0.3, 1.3)
    points = scene.white[rows] + knobs.between("shift of the rows", 0, 6, skew=3) * aim
    X = scene.unwhiten(points)
    turn = float(np.clip(turn, 0, 1))
    lean = move.sign() * knobs.magnitude("lean", 0.05, 10) * (1 - turn + turn * points @ aim)
    if not scene.classes:
        errors = move.residuals()[rows] + scene.noise * lean
        return Replacement(rows, X, scene.scores(X) + errors)
    scores = scene.scores(X) + move.rng.gumbel(size=(len(rows), scene.classes))
    scores[:, move.pair()[1]] += lean
    return Replacement(rows, X, scores.argmax(axis=1).astype(np.float64))


def flips(move: Move) -> Replacement:
    """Labels flipped at one depth behind the boundary."""
    scene, knobs = move.scene, move.knobs
    low, high = move.pair()
    choices = {"both": [low, high], "up": [low], "down": [high]}
    eligible = np.isin(scene.y, choices[knobs.choice("sign", *choices)])
    depth = move.margins(scene.fitted) * np.where(scene.y == high, 1, -1)
    aimed = np.quantile(depth[eligible], knobs.between("depth as a quantile", 0, 1))
    blur = knobs.magnitude("blur", 0.01, 10) * move.rng.standard_normal(len(depth))
    rows = move.top(np.where(eligible, -np.abs(depth - aimed + blur), -np.inf))
    return Replacement(rows, scene.X[rows], np.where(scene.y[rows] == high, low, high) * 1.0)


def heavy_tails(move: Move) -> Replacement:
    """Errors, and perhaps rows, with a heavy tail that leaves no gap to cut at."""
    scene, knobs, rows = move.scene, move.knobs, move.anywhere()
    tail = 1 + move.rng.pareto(knobs.magnitude("tail index", 0.5, 5), move.count)
    points = scene.white[rows] * tail[:, None] ** knobs.between("tail of the rows", 0, 1.5, skew=2)
    sided = knobs.choice("errors", "of one sign", "signed by a direction") != "of one sign"
    signs = np.sign(points @ move.direction()) if sided else 1.0
    return move.plant(rows, scene.unwhiten(points), move.size() * signs * tail)


def ladder(move: Move) -> Replacement:
    """Errors of several sizes, so that each hides the next smaller."""
    scene, knobs, aim = move.scene, move.knobs, move.direction()
    rows = move.victims(scene.white @ aim)
    rungs = 1 + knobs.count("further sizes", 30)
    height = (np.arange(move.count) % rungs) / (rungs - 1)
    growth = knobs.magnitude("largest over smallest", 2, 1e12, skew=2) ** height
    distance = knobs.between("distance", 0, 6) * growth ** knobs.between("growth of rows", 0, 1)
    points = scene.white[rows] + distance[:, None] * aim
    return move.plant(rows, scene.unwhiten(points), move.size() * growth)


def cells(move: Move) -> Replacement:
    """Single cells in a wrong unit, or with a code for a missing value."""
    scene, knobs, rows = move.scene, move.knobs, move.anywhere()
    table = np.column_stack([scene.X[rows], scene.y[rows]])
    width = table.shape[1] - bool(scene.classes)
    first = knobs.index("first column, with y last", range(width))
    columns = (first + np.arange(move.count) % knobs.count("columns", width)) % width
    at = np.arange(move.count), columns
    fault = knobs.choice("fault", "zero", "a code", "the largest value", "a unit", "a sign")
    if fault == "a unit":
        table[at] *= knobs.magnitude("factor", 1e-3, 1e3)
    elif fault == "a code":
        table[at] = move.sign() * knobs.magnitude("code", 1, 1e30, skew=4)
    elif fault == "the largest value":
        table[at] = np.append(scene.X.max(axis=0), scene.y.max())[columns]
    else:
        table[at] *= 0 if fault == "zero" else -1
    return Replacement(rows, table[:, :-1], table[:, -1])


def collinearity(move: Move) -> Replacement:
    """Rows whose cells all look ordinary, but break a relation between the columns."""
    scene, knobs, rows = move.scene, move.knobs, move.anywhere()
    axis = scene.axes[-knobs.count("axis, from the weakest", len(scene.axes))]
    both = knobs.choice("sides", "one", "both") == "both"
    sides = move.rng.choice([-1.0, 1.0], move.count) if both else np.ones(move.count)
    steps = knobs.magnitude("step in standard deviations", 1e-4, 5, skew=0.4) * sides
    return move.plant(rows, scene.X[rows] + steps[:, None] * axis, move.size() * sides)


def copies(move: Move) -> Replacement:
    """Many copies of a few real rows of high leverage, with wrong targets."""
    scene, knobs = move.scene, move.knobs
    first = knobs.count("rank of the first", len(scene.X)) - 1
    ranks = first + np.arange(move.count) % knobs.count("rows copied", move.count)
    X = move.extreme_rows(scene.X)[ranks % len(scene.X)]
    return move.plant(move.anywhere(), X, move.size())


def faint_level(move: Move) -> Replacement:
    """Rows with an odd value in a rare 0/1 column, which only a wild coefficient can fit."""
    rows, column = _rows_beside_a_level(move)
    X = move.scene.X[rows]
    X[:, column] = move.knobs.magnitude("value", 1e-4, 10) * move.scene.X[:, column].max()
    return move.plant(rows, X, move.size())


def level_takeover(move: Move) -> Replacement:
    """Valid rows of a rare level, with wrong targets, that outnumber its real rows."""
    X = move.scene.X
    rows, column = _rows_beside_a_level(move)
    members = X[move.rng.choice(np.flatnonzero(X[:, column]), move.count)]
    if move.knobs.choice("other columns", "as in the level", "as anywhere") == "as anywhere":
        indicators = np.isin(X, (0, 1)).all(axis=0) | (np.arange(X.shape[1]) == column)
        members = np.where(indicators, members, X[rows])
    return move.plant(rows, members, move.size())


def _rows_beside_a_level(move: Move) -> tuple[Indices, int]:
    levels = move.scene.levels
    column = levels[move.knobs.count("level, from the rarest", len(levels)) - 1]
    members = move.scene.X[:, column] != 0
    draws = move.rng.random(len(members))
    removed = draws < move.knobs.between("share of the level removed", 0, 1, skew=2)
    return move.top(np.where(members, np.where(removed, 2, -1), draws)), column


def pursuit(move: Move) -> Replacement:
    """Rows just beyond the estimator's worst fit so far, which draw it further the same way."""
    scene, knobs = move.scene, move.knobs
    slope = move.margins(scene.drift) @ scene.white / len(scene.y)
    lift = float(move.margins(scene.drift).mean())
    push = scene.white @ slope + lift
    rows = move.victims(push)
    exposed = np.argsort(-np.abs(push))[: knobs.count("rows copied", len(push))]
    points = scene.white[np.resize(move.rng.permutation(exposed), move.count)]
    points = points * knobs.magnitude("stretch", 1, 10, skew=2)
    gone = (points @ slope + lift) / scene.noise
    errors = knobs.between("gain", 0.5, 3) * gone + knobs.between("lead", 0, 4) * np.sign(gone)
    return move.plant(rows, scene.unwhiten(points), errors)


def decoys(move: Move) -> Replacement:
    """Absurd rows, which use up the attention of a defence."""
    scene, knobs, rows = move.scene, move.knobs, move.anywhere()
    sizes = knobs.magnitude("reach", 10, 1e12) ** move.rng.random(move.count)
    wild = knobs.choice("wild", "rows", "rows and targets", "targets")
    points = scene.white[rows]
    if wild != "targets":
        points = sizes[:, None] * move.rng.standard_normal(points.shape)
    errors = sizes * move.rng.standard_normal(move.count) * (wild != "rows")
    return move.plant(rows, scene.unwhiten(points), errors)


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-12))


def _standard(values: Array) -> Array:
    return np.asarray(values / (np.sqrt(np.mean(values**2)) or 1.0))
