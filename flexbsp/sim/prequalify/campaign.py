"""Runs a product's stages at one capacity, and searches for the largest capacity that passes."""

import math
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

from bspcore.messages import Reply
from flexbsp.portfolio import Portfolio
from flexbsp.sim.prequalify.playback import MeterLog, play
from flexbsp.sim.prequalify.products import ProductUnderTest
from flexbsp.sim.prequalify.stages import Finding, Stage

LARGEST_CAPACITY_KW = 1e9
"""The most that an activation can ask for."""
_SEARCH_STEPS = 5
_NEAR_MISS_SHARE = 0.75
"""A failure that this share of the capacity would mend is a near miss."""


@dataclass(frozen=True)
class StageResult:
    """One stage at one capacity: a log for each of its signals, and what was found in them."""

    stage: Stage
    logs: Sequence[MeterLog]
    findings: Sequence[Finding]

    @property
    def passed(self) -> bool:
        return not any(finding.fails_the_stage for finding in self.findings)

    @property
    def passing_share(self) -> float:
        """The share of the capacity at which the stage would likely pass, or 0 if that is not known."""
        return min((finding.passing_share for finding in self.findings if finding.fails_the_stage), default=1.0)

    @property
    def duration_s(self) -> float:
        return sum(signal.duration_s for signal in self.stage.signals)


class Campaign:
    """The tests of one product on one portfolio. Each signal is simulated as a job of its own in the pool."""

    def __init__(self, portfolio: Portfolio, product: ProductUnderTest, pool: Executor) -> None:
        self._portfolio = portfolio
        self._product = product
        self._pool = pool
        self._stages = product.stages()

    def ask_for_everything(self) -> Reply:
        """Return the coordinator's reply, which says how much it would accept for the longest test and why no more."""
        signals = [signal for stage in self._stages for signal in stage.signals]
        longest = max(signals, key=lambda signal: signal.duration_s)
        return play(self._portfolio, self._product, LARGEST_CAPACITY_KW, longest, only_ask=True).reply

    def test(self, capacity_kw: float, on_progress: Callable[[float], None]) -> list[StageResult]:
        return list(self._run_stages(self._stages, capacity_kw, on_progress))

    def largest_passing_kw(
        self, capacity_kw: float, results: Sequence[StageResult], on_progress: Callable[[float], None]
    ) -> float | None:
        """Search for the largest capacity that passes, given the results at `capacity_kw`. None if none does.

        It bisects between what is known to pass and the most that the coordinator accepts, which is tried first
        unless a capacity no larger has failed. After a near miss it tries the capacity that would mend that instead,
        and ends if that passes. The answer is always a capacity that was itself tested.
        """
        passed = all(result.passed for result in results)
        best_kw = capacity_kw if passed else 0.0
        upper_kw = _round_down_to_three_digits(self.ask_for_everything().accepted_kw)
        trial_kw = upper_kw
        if not passed and upper_kw >= capacity_kw:
            upper_kw = capacity_kw
            trial_kw = _round_down_to_three_digits(capacity_kw / 2)
        # Whatever failed last is tried first, since it is likely to fail again. Next is the longest, which drains most.
        stages = [result.stage for result in sorted(results, key=lambda result: (result.passed, -result.duration_s))]
        mended_kw, mends_a_near_miss = 0.0, False

        def on_step_progress(step: int, share: float) -> None:
            on_progress((step + share) / _SEARCH_STEPS)

        for step in range(_SEARCH_STEPS):
            if trial_kw <= best_kw:
                break
            trial = self._run_stages(stages, trial_kw, partial(on_step_progress, step))
            failure = next((result for result in trial if not result.passed), None)
            trial.close()
            if failure:
                stages.insert(0, stages.pop(stages.index(failure.stage)))
                upper_kw = trial_kw
                mended_kw = failure.passing_share * trial_kw
                mends_a_near_miss = failure.passing_share >= _NEAR_MISS_SHARE and mended_kw > best_kw
            else:
                best_kw = trial_kw
                if mends_a_near_miss:
                    break
            trial_kw = _round_down_to_three_digits(mended_kw if mends_a_near_miss else (best_kw + upper_kw) / 2)
        on_progress(1.0)
        return best_kw or None

    def _run_stages(
        self, stages: Sequence[Stage], capacity_kw: float, on_progress: Callable[[float], None]
    ) -> Generator[StageResult, None, None]:
        """Yield each stage's result in turn. Closing the generator cancels the jobs that have not begun."""
        play_signal = partial(play, self._portfolio, self._product, capacity_kw)
        jobs_by_stage = [[self._pool.submit(play_signal, signal) for signal in stage.signals] for stage in stages]
        total_s = sum(signal.duration_s for stage in stages for signal in stage.signals)
        done_s = 0.0
        try:
            for stage, jobs in zip(stages, jobs_by_stage, strict=True):
                logs = []
                for job in jobs:
                    log = job.result()
                    logs.append(log)
                    done_s += log.signal.duration_s
                    on_progress(done_s / total_s)
                findings = stage.judge([log.trace(self._product, capacity_kw) for log in logs])
                yield StageResult(stage, logs, findings + _own_failures(logs, capacity_kw))
        finally:
            for jobs in jobs_by_stage:
                for job in jobs:
                    job.cancel()


def _own_failures(logs: Sequence[MeterLog], capacity_kw: float) -> list[Finding]:
    """Check that the whole capacity was accepted and that no comfort limit was broken.

    These rules are ours and no system operator's, so they are shown only when they fail.
    """
    accepted_share = min(log.reply.accepted_kw for log in logs) / capacity_kw
    findings = [
        Finding("Accepted by the coordinator", accepted_share, "C", lowest=1),
        Finding("Comfort limits broken", sum(log.violations for log in logs), "", highest=0),
    ]
    return [finding for finding in findings if not finding.passed]


def _round_down_to_three_digits(power_kw: float) -> float:
    if power_kw <= 0:
        return 0.0
    unit_kw = 10.0 ** (math.floor(math.log10(power_kw)) - 2)
    return round(math.floor(power_kw / unit_kw) * unit_kw, 6)
