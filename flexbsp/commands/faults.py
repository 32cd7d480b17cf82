"""`flexbsp faults`: puts a portfolio through seeded faults, and reports each invariant that breaks."""

from typing import TYPE_CHECKING, Annotated

import typer

from flexbsp.commands.options import Config, Workers

if TYPE_CHECKING:
    from flexbsp.sim.faults.trial import TrialResult


def faults(
    config: Config,
    seeds: Annotated[int, typer.Option(metavar="N", min=1, max=1_000_000, help="Try seeds 1 to N.")] = 20,
    seed: Annotated[int | None, typer.Option(metavar="N", min=0, help="Replay this one, and list its faults.")] = None,
    workers: Workers = None,
) -> None:
    """Simulate crashes, network faults, clock jumps and bad readings. Exit status 1 if an invariant breaks."""
    from flexbsp.outputs.terminal import progress_bar
    from flexbsp.portfolio import Portfolio
    from flexbsp.sim.faults.campaign import run_trials

    portfolio = Portfolio(config)
    portfolio.require_simulable()
    chosen_seeds = range(1, seeds + 1) if seed is None else [seed]
    with progress_bar("trying") as advance:
        results = run_trials(portfolio, chosen_seeds, workers, advance)
    for result in results:
        if seed is not None:
            _print_what_was_drawn(result)
        for invariant, breach in result.breaches.items():
            print(f"seed {result.seed} at {breach.time_s:.1f} s breaks '{invariant}': {breach.description}")
    broken = [result.seed for result in results if result.breaches]
    fault_count = sum(len(result.faults) for result in results)
    activation_count = sum(result.accepted for result in results)
    print(
        f"{len(results) - len(broken):,} of {len(results):,} seeds kept every invariant, through "
        f"{fault_count:,} faults and {activation_count:,} activations."
    )
    if broken:
        print(f"Replay one with `flexbsp faults {config} --seed {broken[0]}`.")
        raise typer.Exit(1)


def _print_what_was_drawn(result: "TrialResult") -> None:
    print("\n".join(f"{name}: field {title}" for name, title in result.fields.items()))
    for fault in result.faults:
        print(fault)
    print(f"digest of every message: {result.digest}")
