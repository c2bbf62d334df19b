"""Searches the families of attack for the one that harms an estimator most."""

import inspect
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

import attrs
import numpy as np

from rsco_plugins import _checks
from rsco_plugins._statistics import Mask
from rsco_plugins.adversaries import _catalogue
from rsco_plugins.adversaries._knobs import Knobs
from rsco_plugins.adversaries._scene import Move, Scene

if TYPE_CHECKING:
    from rsco_plugins.adversaries._referee import Referee, Targets


@attrs.frozen(eq=False, slots=False)
class Attack:
    """An attacked table, and the harm that it did.

    Attributes:
        score: The estimator's test loss over that of a fit that knows the bad rows; 1 is no harm.
        family: The name of the kind of attack.
        description: What was done, in words, with each setting.
        X: The whole table after the attack: an array, or a frame or sparse matrix as was given.
        y: Its targets or labels.
        bad: Marks the replaced rows; with groups, all rows of the adversary's sources.
    """

    score: float
    family: str
    description: str
    X: object = attrs.field(repr=False)
    y: "Targets" = attrs.field(repr=False)
    bad: Mask = attrs.field(repr=False)


@attrs.frozen(eq=False, slots=False)
class WorstAttack(Attack):
    """The `Attack` that did most harm. It prints as a report.

    Attributes:
        by_family: The worst attack of each family, from the most harmful down.
        clean_score: The estimator's score without an attack.
        refusals: For each table that the estimator refused with a `ValueError`, the family and
            the message. A refusal gets no score.
    """

    by_family: dict[str, Attack] = attrs.field(repr=False)
    clean_score: float
    refusals: tuple[str, ...] = attrs.field(repr=False)

    def __str__(self) -> str:
        lines = [f"Worst score {self.score:.3g}, by {self.family}. {self.description}"]
        scores = {name: attack.score for name, attack in self.by_family.items()}
        scores["no attack"] = self.clean_score
        lines += [f"  {name:16}{score:9.3g}" for name, score in scores.items()]
        if self.refusals:
            lines += [f"Tables refused: {len(self.refusals)}. The first was {self.refusals[0]}"]
        return "\n".join(lines)


def stress_test(
    estimator: object,
    X: object,
    y: object,
    epsilon: float = 0.1,
    *,
    groups: object = None,
    test: tuple[object, object] | None = None,
    reference: object = None,
    trials: int = 200,
    families: Iterable[str] | None = None,
    random_state: int | np.random.Generator | None = 0,
) -> WorstAttack:
    """Search for the replacement of at most ⌊εn⌋ rows that harms an estimator most.

    A score is the estimator's test loss over that of the reference fitted to the spared rows, or
    to the clean table if that is worse, so merely deleting rows gains nothing. The loss is the
    squared error, the log loss, or the error rate of a classifier without probabilities. A low
    score shows that the search failed, not that every attack would.

    Args:
        estimator: Any scikit-learn regressor or classifier. It is cloned for each fit.
        X: A clean table: an array, sparse matrix or data frame. In a frame, a column of text,
            categories or booleans keeps its levels, and other columns become floats.
        y: Its targets or labels.
        epsilon: The share of the rows that the adversary may replace.
        groups: A label for each row's source. The adversary then owns whole sources, which hold at
            most that share of the rows. The estimator's `fit` gets them if it takes `groups`.
        test: Clean rows to score on, as `(X, y)`. By default the clean table itself, which
            flatters a model that can memorize rows.
        reference: An estimator to compare with. By default least squares or logistic regression.
        trials: How many attacks to fit. Half are random, and half refine the best so far.
        families: The names of the families to try; by default all that apply to the table.
        random_state: Seeds the search. The estimator keeps its own seed.
    """
    _checks.require_extra("stress_test", "sklearn", package="scikit-learn", extra="sklearn")
    from rsco_plugins.adversaries._referee import Referee

    epsilon, trials = _checks.number("epsilon", epsilon, high=1), _checks.count("trials", trials)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        referee = Referee(estimator, reference, (X, y), (X, y) if test is None else test, groups)
        search = _Search(referee, epsilon, families, np.random.default_rng(random_state))
        for trial in range(trials):
            if trial < max(trials // 2, len(search.names)) or not search.best:
                search.explore(search.names[trial % len(search.names)])
            else:
                search.refine()
    if not search.best:
        cause = search.refusals[0] if search.refusals else "each removed a whole class."
        raise ValueError(f"No attack could be scored: {cause}")
    by_family = {attack.family: attack for attack, _ in search.ranked()}
    worst = attrs.asdict(next(iter(by_family.values())), recurse=False)
    return WorstAttack(
        **worst,
        by_family=by_family,
        clean_score=referee.clean_score,
        refusals=tuple(search.refusals),
    )


class _Search:
    def __init__(
        self,
        referee: "Referee",
        epsilon: float,
        names: Iterable[str] | None,
        rng: np.random.Generator,
    ) -> None:
        self._referee, self._rng = referee, rng
        self._scene = Scene(referee.X, referee.y, referee.scores, referee.groups)
        self._families = _catalogue.families(self._scene)
        self._budget = int(epsilon * len(referee.y) + 1e-9)
        if not self._budget:
            raise ValueError(
                f"epsilon={epsilon:g} lets the adversary replace none of the {len(referee.y)} rows."
            )
        if referee.groups and (least := np.bincount(referee.groups.numbers).min()) > self._budget:
            raise ValueError(
                f"epsilon={epsilon:g} lets the adversary own no source: the smallest has {least} "
                f"of the {len(referee.y)} rows."
            )
        chosen = self._families if names is None else [names] if isinstance(names, str) else names
        self.names = list(chosen)
        for name in self.names or [""]:
            _checks.choice("For this table, each of families", name, tuple(self._families))
        self.best: dict[str, tuple[Attack, Knobs]] = {}
        self.refusals: list[str] = []

    def ranked(self) -> list[tuple[Attack, Knobs]]:
        return sorted(self.best.values(), key=lambda entry: -entry[0].score)

    def explore(self, name: str) -> None:
        self._attempt(name, Knobs.fresh(self._rng))

    def refine(self) -> None:
        """The leading family gets a third of the turns, the next a third of the rest, and so on."""
        attack, knobs = self.ranked()[(self._rng.geometric(1 / 3) - 1) % len(self.best)]
        self._attempt(attack.family, knobs.turned())

    def _attempt(self, name: str, knobs: Knobs) -> None:
        scene, referee, family = self._scene, self._referee, self._families[name]
        count = max(round(self._budget * (1 - knobs.between("budget unused", 0, 1, skew=5))), 1)
        everyone = np.arange(len(scene.y))
        move = Move(scene, knobs, np.random.default_rng(knobs.seed), count, everyone)
        change = family(move := move.owning(scene.groups) if scene.groups else move)
        X, y = scene.X.copy(), scene.y.copy()
        bad = np.isin(everyone, move.free if scene.groups else change.rows)
        X[change.rows], y[change.rows] = change.X, change.y.clip(referee.lowest_target)
        if not referee.can_be_won(~bad):
            return
        del knobs.read["budget unused"]
        words = f"{inspect.getdoc(family)} Rows replaced: {move.count}; {knobs}."
        if scene.groups:
            owned = scene.groups.names[np.unique(scene.groups.numbers[bad])]
            words += f" Sources owned: {_checks.listed([*owned])}."
        try:
            model = referee.fit(X, y)
            score = referee.score(model, ~bad)
        except ValueError as error:
            self.refusals.append(f"{name}: {error}")
            return
        except Exception as error:
            error.add_note(f"The estimator failed under this attack: {words}")
            raise
        if all(score > attack.score for attack, _ in self.best.values()):
            scene.drift = referee.drift(model)
        if name not in self.best or score > self.best[name][0].score:
            self.best[name] = Attack(score, name, words, *referee.decode(X, y), bad), knobs
