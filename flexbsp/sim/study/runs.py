"""The loss of a plant, run many times over for each way of answering it."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

import numpy as np

from bspcore.arrays import Floats
from bspcore.bus import Network
from bspcore.errors import InputError
from flexbsp.portfolio import Portfolio
from flexbsp.sim.simulation import Simulation

_RUNS_AT_ONCE = 10


@dataclass(frozen=True)
class Scenario:
    dispatch: str | None
    """`local`, `central`, or None for no response."""
    network: Network

    @property
    def title(self) -> str:
        if self.dispatch != "central":
            return "Local thresholds" if self.dispatch else "No response"
        return f"Central, {self.network.latency_s:g} s, {100 * self.network.loss:g} % loss"


def scenarios(portfolio: Portfolio) -> list[Scenario]:
    network, study = portfolio.config.network, portfolio.config.study
    central = [
        Scenario("central", network.model_copy(update={"latency_s": latency_s, "loss": loss}))
        for latency_s in study.latencies_s
        for loss in study.losses
    ]
    return [Scenario(None, network), Scenario("local", network), *central]


def run_study(
    portfolio: Portfolio, runs: int, pool: Executor, on_progress: Callable[[float], None]
) -> list[tuple[Scenario, Floats]]:
    """Return each scenario's frequency, a row for each run. Every scenario gets the same seeds."""
    seeds = range(portfolio.context.seed, portfolio.context.seed + runs)
    batches = [seeds[first : first + _RUNS_AT_ONCE] for first in range(0, runs, _RUNS_AT_ONCE)]
    jobs = [
        (scenario, [pool.submit(_run, portfolio, scenario, batch) for batch in batches])
        for scenario in scenarios(portfolio)
    ]
    results: list[tuple[Scenario, Floats]] = []
    for scenario, its_jobs in jobs:
        traces_hz: list[Floats] = []
        for job in its_jobs:
            traces_hz += job.result()
            on_progress((len(results) + len(traces_hz) / runs) / len(jobs))
        results.append((scenario, np.array(traces_hz)))
    return results


def _run(portfolio: Portfolio, scenario: Scenario, seeds: Sequence[int]) -> list[Floats]:
    staged = portfolio.with_aggregator_keys("heaters", dispatch=scenario.dispatch or "local")
    staged.config = staged.config.model_copy(update={"network": scenario.network})
    staged.script = [scripted for scripted in staged.script if scenario.dispatch or not scripted.follows_frequency]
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
