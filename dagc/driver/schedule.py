"""Which order to sample next, and when to stop."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from dagc.expansions.sampled import SampledExpansion
from dagc.montecarlo.samplers.base import Sampler
from dagc.series import budget, target
from dagc.series.summation import summation_of
from dagc.series.terms import Series

_REVIEW = 1.25  # the growth of the work from one look at the results to the next
_FIRST_RUNG = 4096


class Schedule:
    """Shares a stage's budget among its orders, and ends it.

    With ``run.samples`` and a target, all orders climb a ladder of counts together, and the results
    are reviewed only on its rungs. So where the run stops depends on the seed alone.
    """

    def __init__(
        self, expansion: SampledExpansion, targets: dict[str, float], warn: Callable[[str], None]
    ) -> None:
        self._settings = expansion.problem.run
        self._target = targets
        self._warn = warn
        self._lags = expansion.observables.lags
        self._summation = functools.partial(summation_of, expansion.parameters, expansion.for_summation)
        self._weights = {key: 1 / wanted for key, wanted in targets.items()} or expansion.observables.units
        self._due = 0.0  # the time of the next review
        self._limited = False  # whether truncation held all open targets back at the last review
        self._outlooks: dict[str, target.Outlook] = {}
        self.most_samples = self._settings.samples or math.inf
        """The most samples that any order is to have for now."""
        if self._target and self._settings.samples:
            self.most_samples = min(_FIRST_RUNG, self._settings.samples)

    @property
    def warnings(self) -> list[str]:
        """What to tell the user of each target that was not reached."""
        return list(target.advice(self._outlooks, self._target).values())

    def _is_finished(self, samplers: Sequence[Sampler], series: dict[str, Series]) -> bool:
        """A run that truncation holds back is told so at once, and ends if the next look agrees."""
        self._outlooks = {
            key: self._summation(series, key).outlook(series[key], wanted)
            for key, wanted in self._target.items()
        }
        for key, text in target.advice(self._outlooks, self._target).items():
            if self._outlooks[key].limited and not self._limited:
                self._warn(text)
        open_ = [outlook for outlook in self._outlooks.values() if not outlook.reached]
        if open_:
            before = self._limited
            self._limited = all(outlook.limited for outlook in open_)
            return before and self._limited
        last = max(
            (outlook.terms_used - 1 + self._lags[key] for key, outlook in self._outlooks.items()), default=0
        )
        return bool(self._target) and not any(s.estimate().warning for s in samplers if s.order <= last)

    def _share(self, samplers: Sequence[Sampler], series: dict[str, Series]) -> None:
        """Set each order's share of the time, by its effect on the sums."""
        spent = np.array([0, 0, *(s.seconds for s in samplers)])
        squares = np.zeros(2 + len(samplers))
        for key, weight in self._weights.items():
            orders = slice(self._lags[key], None)
            effects = self._summation(series, key).squared_effects(
                series[key], spent[orders], self._settings.budget
            )
            squares[orders] += weight**2 * effects
        self._shares = budget.shares(np.sqrt(squares[2:]))

    def next(
        self, samplers: Sequence[Sampler], seconds: float, series: Callable[[], dict[str, Series]]
    ) -> Sampler | None:
        """The sampler whose turn it is, or None if the stage is complete."""
        if cap := self._settings.samples:
            while (least := min(samplers, key=lambda sampler: sampler.samples)).samples >= self.most_samples:
                if self._is_finished(samplers, series()) or least.samples >= cap:
                    return None
                self.most_samples = min(math.ceil(_REVIEW * least.samples / _FIRST_RUNG) * _FIRST_RUNG, cap)
            return least
        if seconds >= min(self._due, self._settings.budget):
            current = series()
            self._due = _REVIEW * seconds
            if self._is_finished(samplers, current) or seconds >= self._settings.budget:
                return None
            self._share(samplers, current)
        return samplers[int(np.argmin([sampler.seconds for sampler in samplers] / self._shares))]

    def make_room(self, samples: int) -> None:
        """Raise `most_samples` for an order that already has so many, and starts anew."""
        self.most_samples = max(self.most_samples, min(samples + _FIRST_RUNG, self._settings.samples or 0))

    def until_review(self, seconds: float) -> float:
        """The seconds until the results must next be compared with the targets."""
        return self._due - seconds if self._target and not self._settings.samples else math.inf
