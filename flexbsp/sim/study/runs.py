"""The loss of a plant, run many times over for each way of answering it."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from bspcore.arrays import Floats
from bspcore.bus import Network
from bspcore.errors import InputError
from flexbsp.portfolio import Portfolio
from flexbsp.sim.simulation import Simulation

_RUNS_PER_JOB = 10


@dataclass(frozen=True)
class Scenario:
    """One way of responding to the loss, on one network."""

    dispatch: Literal["local", "central"] | None
    """Whether the loads act on their own thresholds or on the aggregator's commands. None for no response."""
    network: Network

    @property
    def title(self) -> str:
        if self.dispatch == "central":
            return f"{self.short_title}, {100 * self.network.loss:g} % loss"
        return self.short_title

    @property
    def short_title(self) -> str:
        """The title without the rate of loss."""
        if self.dispatch is None:
            return "No response"
        if self.dispatch == "local":
            return "Local thresholds"
        return f"Central, {self.network.latency_s:g} s"


@dataclass(frozen=True)
class ScenarioResult:
    scenario: Scenario
    traces_hz: Floats
    """The grid's frequency over time, with a row for each run."""

    @property
    def lowest_hz(self) -> Floats:
        """The nadir of each run."""
        lowest_hz: Floats = self.traces_hz.min(axis=1)
        return lowest_hz


def scenarios(portfolio: Portfolio) -> list[Scenario]:
    network = portfolio.config.network
    study = portfolio.config.study
    central = [
        Scenario("central", network.model_copy(update={"latency_s": latency_s, "loss": loss}))
        for latency_s in study.latencies_s
        for loss in study.losses
    ]
    return [Scenario(None, network), Scenario("local", network), *central]


def run_study(
    portfolio: Portfolio, runs: int, pool: Executor, on_progress: Callable[[float], None]
) -> list[ScenarioResult]:
    """Run every scenario this many times. All get the same seeds, so that they differ only in the response."""
    seeds = range(portfolio.context.seed, portfolio.context.seed + runs)
    batches = [seeds[first : first + _RUNS_PER_JOB] for first in range(0, runs, _RUNS_PER_JOB)]
    jobs_by_scenario = [
        (scenario, [pool.submit(_run_seeds, portfolio, scenario, batch) for batch in batches])
        for scenario in scenarios(portfolio)
    ]
    results: list[ScenarioResult] = []
    for scenario, jobs in jobs_by_scenario:
        traces_hz: list[Floats] = []
        for job in jobs:
            traces_hz += job.result()
            scenarios_done = len(results) + len(traces_hz) / runs
            on_progress(scenarios_done / len(jobs_by_scenario))
        results.append(ScenarioResult(scenario, np.array(traces_hz)))
    return results


def _run_seeds(portfolio: Portfolio, scenario: Scenario, seeds: Sequence[int]) -> list[Floats]:
    """Return the grid's frequency in one run for each seed."""
    staged = portfolio.with_aggregator_keys("heaters", dispatch=scenario.dispatch or "local")
    staged.config = staged.config.model_copy(update={"network": scenario.network})
    if scenario.dispatch is None:
        staged.script = [scripted for scripted in staged.script if not scripted.follows_frequency]
    traces_hz = []
    for seed in seeds:
        staged.context = replace(staged.context, seed=seed)
        recording = Simulation(staged).run()
        for scripted in staged.script:
            if (reply := recording.reply_to(scripted)).status != "accepted":
                raise InputError(
                    f"{portfolio.path}, activations: {scripted.activation.id!r} was not accepted in full in the "
                    f"scenario {scenario.title!r} ({reply.reason}). Lower its power, so that the scenarios compare."
                )
        if recording.grid_frequency:
            traces_hz.append(recording.grid_frequency.values)
    return traces_hz
