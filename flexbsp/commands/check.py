"""`flexbsp check`: what a portfolio was understood to say."""

from datetime import datetime
from typing import TYPE_CHECKING

from flexbsp.commands.options import Config
from flexbsp.commands.series_notes import print_notes, series_notes

if TYPE_CHECKING:
    from bspcore.series import Series
    from flexbsp.feeds.script import ScriptedActivation


def check(config: Config) -> None:
    """Validate a portfolio and its data files, and say what was understood."""
    from flexbsp.portfolio import Portfolio

    with series_notes() as notes:
        portfolio = Portfolio(config)
    settings, context = portfolio.config, portfolio.context
    start = datetime.fromtimestamp(context.start_s, context.zone).isoformat()
    network = settings.network
    print(f"site {settings.site}, in {settings.timezone}, on {settings.broker or 'the embedded broker'}")
    print(
        f"simulate: {portfolio.duration_min:g} min from {start}, seed {context.seed}; each hop has "
        f"{network.latency_s:g} s of latency, {network.jitter_s:g} s of jitter and {100 * network.loss:g} % loss"
    )
    if portfolio.frequency:
        print(f"frequency: {_describe_series(portfolio.frequency)}")
    if grid := settings.grid:
        print(f"grid model: loses {grid.lost_mw:g} MW at minute {grid.lost_at_min:g}; scale {grid.fleet_scale:g}")
    for kind in settings.aggregators:
        watching = "" if kind.control else "; watched, not controlled"
        print(f"aggregator {kind.name} ({kind.kind}): {portfolio.descriptions[kind.name]}{watching}")
        for line in kind.describe_devices():
            print(f"  {line}")
    if reserves := settings.reserves:
        print(f"reserves: planned from {reserves.file} each day at {reserves.plan_at:%H:%M}, and sold as fcr-n")
    for scripted in portfolio.script:
        minutes = f"minute {(scripted.start_s - context.start_s) / 60:g} to {(scripted.end_s - context.start_s) / 60:g}"
        if context.end_s and scripted.end_s > context.end_s:
            minutes += ", past the end of the simulation"
        request = _describe_request(scripted, has_grid=bool(settings.grid))
        print(f"activation {scripted.activation.id} ({scripted.activation.service}), {minutes}: {request}")
    print_notes(notes)
    print(f"{config} is valid")


def _describe_request(scripted: "ScriptedActivation", *, has_grid: bool) -> str:
    delta_kw, capacity_kw = scripted.activation.delta_kw, scripted.activation.capacity_kw
    if delta_kw:
        return f"draw {abs(delta_kw):g} kW {'more' if delta_kw > 0 else 'less'}"
    if has_grid and scripted.follows_frequency:
        return f"{capacity_kw:g} kW following the grid model's frequency"
    if scripted.signal is None:
        return f"{capacity_kw:g} kW following a signal sent over MQTT, so it can be run but not simulated"
    return f"{capacity_kw:g} kW following {_describe_series(scripted.signal)}"


def _describe_series(series: "Series") -> str:
    from bspcore.times import span

    return (
        f"column {series.column!r}, {len(series.values):,} values from {series.values.min():g} to "
        f"{series.values.max():g}, every {round(series.step_s, 5):g} s, {span(series.start_s, series.end_s)}"
    )
