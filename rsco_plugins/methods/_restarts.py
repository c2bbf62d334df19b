"""The paper's loop in short stages, each from a better start. docs/paper.md has the proof."""

import collections
import math

import attrs
import numpy as np

from rsco_core import Array, Facts, Plan
from rsco_plugins._rates import bias, changed, sample_size
from rsco_plugins._statistics import length
from rsco_plugins.methods._one_pass import DIVERGED, first_averaged
from rsco_plugins.methods._oracle import Oracle, Reader
from rsco_plugins.methods._walk import Descent, Walk, needs_smoothness

# What descent and blur may leave, as shares of the excess risk that sampling causes.
_LEFT_BY_DESCENT = 0.02
_LEFT_BY_BLUR = 0.5
_LOST_IN_NOISE = 1 / 16  # The share of the estimator's own squared error that is negligible.
_FACTOR = 4.0  # The most by which a step or a smoothing radius changes at once.
_STABLE = 1.25  # Momentum diverges once step × curvature passes 4/3.
_FINEST_BLUR, _COARSEST_BLUR = 0.003, 0.05  # As shares of the way from the start.
_PATIENCE = 0.1  # The share of the steps that a run may spend without progress.
_ROUNDING = 1e-13
_UNSETTLED = (
    "After {} steps the gradient still exceeds its statistical error. "
    'Add .preconditioner("whiten") or a penalty, or raise max_iterations.'
)


class _Stopped(Exception):
    """Its argument is the advice."""


@attrs.frozen
class _Stage:
    """The drift is the mean projected gradient of plain steps, and the jitter what is not mean.

    Their scores are squared lengths in units of the gradients' covariance, as in Rao's test.
    """

    drift: float
    score: float
    jitter: float
    deviation: float


class Restarts:
    def __init__(self, plan: Plan, reader: Reader, output: str, most_steps: int) -> None:
        self._first, self._reader, self._output = plan, reader, output
        self._plan, self._w = plan, plan.start
        self._size = plan.schedule.step_size(1, plan.facts)
        self._sampling = plan.facts["dim"] / sample_size(plan.facts)
        self._smooth = needs_smoothness(plan)
        self._walk = Walk(plan, self._oracle(plan.facts["sigma"]), most_steps)
        self._negligible = _ROUNDING * length(self._walk.gradient)
        self._least_blur = _ROUNDING * self._blur()

    def run(self) -> Descent:
        advice = ""
        try:
            self._descend()
        except _Stopped as stop:
            advice = str(stop)
        constants = {"last_step_size": self._size}
        if self._plan.problem is not self._plan.unsmoothed:
            constants["last_smoothing_radius"] = self._blur()
        at_kink = self._way() <= self._blur() <= self._least_blur < math.inf  # At the very start.
        w = self._plan.start if at_kink else self._plan.projector.project(self._w)
        return Descent(
            w, not advice, advice, self._walk.curvature, adapts=True, constants=constants
        )

    def _descend(self) -> None:
        walk, facts, reach, steps = self._walk, self._first.facts, 16, 2
        target = facts["sigma"] * math.sqrt(_LEFT_BY_DESCENT * self._sampling)
        least_score, halved_at = math.inf, 0
        while self._size:
            walk.secant = 0.0
            if self._approach(min(reach, math.ceil(_PATIENCE * walk.total)), target):
                reach *= 2
                if self._smooth and walk.secant * self._size < 1 / (2 * _FACTOR):
                    self._size *= _FACTOR
            if (stage := self._average(steps)) is None:
                continue
            allowed = _LEFT_BY_DESCENT * self._sampling + _LOST_IN_NOISE * stage.jitter
            at_rate = stage.drift <= bias(facts) or not stage.score
            is_late = walk.index > _PATIENCE * walk.total
            is_near = (
                is_late or self._blur() > self._way() or stage.score <= allowed + self._sampling
            )
            # Momentum's pace varies with rounding, so the clock alone must not end a descent.
            if 2 * stage.score < least_score:
                least_score, halved_at = stage.score, walk.index
            is_stalled = walk.index - halved_at > _PATIENCE * walk.total
            if at_rate and is_near and self._is_blurred(stage):
                self._sharpen()
                reach, steps = 16, 2
            elif at_rate and (is_stalled or stage.score <= allowed):
                error = self._sampling + _LOST_IN_NOISE * facts.get("epsilon", 0.0)
                if stage.score > allowed + error:
                    raise _Stopped(_UNSETTLED.format(walk.index))
                return
            elif stage.score < 2 * stage.jitter:
                steps *= 2  # It circles, and a longer average finds the centre.
            target = stage.drift * math.sqrt(allowed / max(stage.score, allowed)) / 2
            walk.use(self._oracle(stage.deviation))

    def _approach(self, reach: int, target: float) -> bool:
        """Nesterov's steps, until they turn uphill or the gradient is small; else True."""
        ahead = self._w
        for count in range(reach):
            if (moved := self._step(ahead)) is None:
                return False
            move, self._w = moved - self._w, moved
            downhill = length(moved - ahead)
            if downhill <= target * self._size or (moved - ahead) / downhill @ move <= 0:
                return False
            ahead = self._plan.projector.project(moved + count / (count + 3) * move)
        return True

    def _average(self, steps: int) -> _Stage | None:
        start, first = self._w, first_averaged(self._output, steps)
        answer, moves = np.zeros(len(start)), collections.deque[Array](maxlen=16)
        for index in range(1, steps + 1):
            if (moved := self._step(self._w)) is None:
                return None
            answer += (index >= first) * moved / (steps - first + 1)
            moves.append((moved - self._w) / self._size)
            self._w = moved
        drift, self._w = (self._w - start) / steps / self._size, answer
        spread = self._walk.oracle.reading(self._walk.point).spread
        score, *jitters = spread.scores(np.array([drift, *(move - drift for move in moves)]))
        if length(drift) <= max(self._negligible, _ROUNDING * length(answer) / self._size):
            score = 0.0
        return _Stage(length(drift), score, float(np.mean(jitters)), spread.deviation)

    def _step(self, w: Array) -> Array | None:
        """None if the last step has proved too long. It is then taken back."""
        walk = self._walk
        if walk.index == walk.total:
            raise _Stopped(_UNSETTLED.format(walk.total))
        last = walk.point
        if curvature := walk.look(w, _STABLE / self._size if self._smooth else math.inf):
            self._size = max(1 / (_STABLE * curvature), self._size / _FACTOR)
            self._w = last
            walk.look(last, math.inf)
            return None
        if walk.overflows(self._size * walk.total):
            raise _Stopped(DIVERGED)
        return walk.step(w, self._size)

    def _blur(self) -> float:
        """The distance within which a kink is not resolved."""
        facts = self._plan.facts
        if not self._smooth:
            return self._size * facts["lipschitz"]
        return facts.get("smoothing_radius", facts.get("smoothing_length", 0.0))

    def _way(self) -> float:
        return length(self._w - self._plan.start)

    def _is_blurred(self, stage: _Stage) -> bool:
        w, plan = self._w, self._plan
        if self._blur() <= max(_FINEST_BLUR * self._way(), self._least_blur):
            return False
        if self._blur() > _COARSEST_BLUR * self._way():
            return True
        sharp = self._reader.read(plan.unsmoothed, w)
        gradient = (w - plan.proximal(w - self._size * sharp.mean, self._size)) / self._size
        noise = stage.jitter if self._smooth else 0.0  # Else it is the blur that jitters.
        return bool(sharp.spread.scores(gradient[None]) > _LEFT_BY_BLUR * self._sampling + noise)

    def _sharpen(self) -> None:
        blur = self._blur()
        if self._smooth:
            self._plan = self._first.revised(diameter=self._plan.facts["diameter"] / _FACTOR)
        else:
            self._size /= _FACTOR
        if self._blur() >= blur:
            self._least_blur = math.inf  # This smoother does not heed the diameter.

    def _oracle(self, deviation: float) -> Oracle:
        """With a net so fine that rounding to it is lost in the sampling error."""
        facts: Facts = self._plan.facts
        if "net_radius" in facts:
            radius = self._size * deviation / math.sqrt(sample_size(facts)) / 16
            # Powers of two, so that the union bound is over few nets.
            radius = 2.0 ** math.floor(math.log2(radius)) if 0 < radius < math.inf else 0.0
            facts = changed(facts, net_radius=min(radius, facts["net_radius"]))
        return Oracle(self._reader, self._plan, facts)
