from typing import TYPE_CHECKING, Annotated

import typer

from flexbsp.commands.options import Config, Workers

if TYPE_CHECKING:
    from flexbsp.sim.faults.trial import Outcome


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
    with progress_bar("trying") as advance:
        outcomes = run_trials(portfolio, range(1, seeds + 1) if seed is None else [seed], workers, advance)
    for outcome in outcomes:
        _print(outcome, with_faults=seed is not None)
    broken = [outcome.seed for outcome in outcomes if outcome.breaches]
    print(
        f"{len(outcomes) - len(broken):,} of {len(outcomes):,} seeds kept every invariant, through "
        f"{sum(len(o.faults) for o in outcomes):,} faults and {sum(o.accepted for o in outcomes):,} activations."
    )
    if broken:
        print(f"Replay one with `flexbsp faults {config} --seed {broken[0]}`.")
        raise typer.Exit(1)


def _print(outcome: "Outcome", *, with_faults: bool) -> None:
    if with_faults:
        print(*(f"{name}: field {title}" for name, title in outcome.fields.items()), sep="\n")
        print(*outcome.faults, f"digest of every message: {outcome.digest}", sep="\n")
    for invariant, (time_s, what) in outcome.breaches.items():
        print(f"seed {outcome.seed} at {time_s:.1f} s breaks '{invariant}': {what}")
