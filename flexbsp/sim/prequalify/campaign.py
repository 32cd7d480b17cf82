"""Runs a product's stages at one capacity, and searches for the largest that passes."""

import math
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

from flexbsp.portfolio import Portfolio
from flexbsp.sim.prequalify.model import Finding, Stage
from flexbsp.sim.prequalify.playback import Log, play
from flexbsp.sim.prequalify.products import ProductUnderTest

_SEARCH_STEPS = 5
_EVERYTHING_KW = 1e9


@dataclass(frozen=True)
class Outcome:
    stage: Stage
    logs: Sequence[Log]
    findings: Sequence[Finding]

    @property
    def passed(self) -> bool:
        return all(finding.passed or finding.is_guide for finding in self.findings)


class Campaign:
    def __init__(self, portfolio: Portfolio, product: ProductUnderTest, pool: Executor) -> None:
        self._portfolio = portfolio
        self._product = product
        self._pool = pool
        self._stages = product.stages()

    def admitted_kw(self) -> tuple[float, str]:
        """Return the most that the coordinator would accept for the longest test, and why no more."""
        signals = [signal for stage in self._stages for signal in stage.signals]
        longest = max(signals, key=lambda signal: signal.duration_s)
        reply = play(self._portfolio, self._product, _EVERYTHING_KW, longest, only_ask=True).reply
        return reply.accepted_kw, reply.reason

    def test(self, capacity_kw: float, on_progress: Callable[[float], None]) -> list[Outcome]:
        return list(self._outcomes(self._stages, capacity_kw, on_progress))

    def largest_passing_kw(
        self, capacity_kw: float, outcomes: Sequence[Outcome], on_progress: Callable[[float], None]
    ) -> float | None:
        """Bisect between what is known to pass and the most that is admitted. The answer was itself tested."""
        passed = all(outcome.passed for outcome in outcomes)
        best_kw = capacity_kw if passed else 0.0
        # Whatever failed last is tried first, since it is likely to fail again.
        stages = [outcome.stage for outcome in sorted(outcomes, key=lambda outcome: outcome.passed)]
        trial_kw = upper_kw = _three_digits(self.admitted_kw()[0])
        if not passed and upper_kw >= capacity_kw:
            trial_kw, upper_kw = _three_digits(capacity_kw / 2), capacity_kw

        def on_step_progress(step: int, share: float) -> None:
            on_progress((step + share) / _SEARCH_STEPS)

        for step in range(_SEARCH_STEPS):
            if trial_kw <= best_kw:
                break
            runs = self._outcomes(stages, trial_kw, partial(on_step_progress, step))
            if failure := next((outcome for outcome in runs if not outcome.passed), None):
                stages.sort(key=lambda stage: stage is not failure.stage)
                upper_kw = trial_kw
            else:
                best_kw = trial_kw
            runs.close()
            trial_kw = _three_digits((best_kw + upper_kw) / 2)
        on_progress(1.0)
        return best_kw or None

    def _outcomes(
        self, stages: Sequence[Stage], capacity_kw: float, on_progress: Callable[[float], None]
    ) -> Generator[Outcome, None, None]:
        run = partial(play, self._portfolio, self._product, capacity_kw)
        runs = [[self._pool.submit(run, signal) for signal in stage.signals] for stage in stages]
        total_s, done_s = sum(signal.duration_s for stage in stages for signal in stage.signals), 0.0
        try:
            for stage, its_runs in zip(stages, runs, strict=True):
                logs = []
                for its_run in its_runs:
                    logs.append(its_run.result())
                    done_s += logs[-1].signal.duration_s
                    on_progress(done_s / total_s)
                findings = stage.judge([log.trace(self._product, capacity_kw) for log in logs])
                yield Outcome(stage, logs, findings + _own_findings(logs, capacity_kw))
        finally:
            for its_runs in runs:
                for its_run in its_runs:
                    its_run.cancel()


def _own_findings(logs: Sequence[Log], capacity_kw: float) -> list[Finding]:
    """No system operator's rules, and so shown only when they fail."""
    findings = [
        Finding("Accepted by the coordinator", min(log.reply.accepted_kw for log in logs) / capacity_kw, "C", lowest=1),
        Finding("Comfort limits broken", sum(log.violations for log in logs), "", highest=0),
    ]
    return [finding for finding in findings if not finding.passed]


def _three_digits(power_kw: float) -> float:
    if power_kw <= 0:
        return 0.0
    unit_kw = 10.0 ** (math.floor(math.log10(power_kw)) - 2)
    return round(math.floor(power_kw / unit_kw) * unit_kw, 6)
