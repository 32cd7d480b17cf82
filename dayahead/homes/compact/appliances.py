"""An appliance in the compact model, which replaces (8) to (17) by a choice among the starts of each phase.

For each phase and each step s at which it can start, chosen[s] is a binary and power[s, k] the kW in its kth step:

    Σ_s chosen[s] = 1                                          the phase runs once
    min_kw chosen[s] <= power[s, k] <= max_kw chosen[s]
    Σ_k power[s, k] = mean_kw · steps · chosen[s]              it uses its energy

One unit flows from the starts of each phase to those of the next, along the pairs of starts that keep to its longest
wait. Starts that would leave the allowed steps have no column at all.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bspcore.arrays import Floats, Ints
from dayahead.homes.plan import DevicePlan
from dayahead.homes.problem import Appliance, Home, Phase
from dayahead.program import Program

AddLoad = Callable[[Ints, Ints, float], None]
"""Adds to the home's load, given the steps, the column that draws power in each, and the kW for each unit of it."""


@dataclass(frozen=True)
class PhaseColumns:
    """The variables of one phase."""

    phase: Phase
    start_steps: Ints
    """The steps at which it can start."""
    chosen: Ints
    """The binary of each start."""
    power: Ints | None
    """The power by start and by step of the phase. None if it has no choice but to run at its mean power."""


ApplianceColumns = list[PhaseColumns]


def add_appliance(program: Program, appliance: Appliance, step_h: float, add_load: AddLoad) -> ApplianceColumns:
    phases = [
        _add_phase(program, phase, np.flatnonzero(can_start), step_h, add_load)
        for phase, can_start in zip(appliance.phases, appliance.starts, strict=True)
    ]
    for index in range(1, len(phases)):
        _link_phases(program, phases[index - 1], phases[index], appliance.lags(index))
    return phases


def appliance_plan(phases: ApplianceColumns, x: Floats, home: Home) -> DevicePlan:
    """Read an appliance's starts and power from the solution `x`."""
    power_kw = np.zeros(home.steps)
    phase_starts = []
    for columns in phases:
        chosen = int(x[columns.chosen].argmax())
        start = int(columns.start_steps[chosen])
        phase_starts.append(start)
        running = slice(start, start + columns.phase.steps)
        if columns.power is None:
            power_kw[running] = columns.phase.mean_kw(home.step_h)
        else:
            power_kw[running] = x[columns.power[chosen]].clip(0)
    return DevicePlan(power_kw, phase_starts=tuple(phase_starts))


def _add_phase(program: Program, phase: Phase, start_steps: Ints, step_h: float, add_load: AddLoad) -> PhaseColumns:
    chosen = program.columns(len(start_steps), 0, 1)
    program.rows(1, 1, 1, (chosen, 1.0))
    running_steps = start_steps[:, None] + np.arange(phase.steps)
    mean_kw = phase.mean_kw(step_h)
    can_vary = phase.steps > 1 and phase.min_kw < mean_kw < phase.max_kw
    if not can_vary:
        add_load(running_steps, chosen[:, None], mean_kw)
        return PhaseColumns(phase, start_steps, chosen, power=None)

    power = program.columns(running_steps.size).reshape(running_steps.shape)
    chosen_by_step = chosen.repeat(phase.steps)
    program.rows(power.size, -math.inf, 0, (power.ravel(), 1.0), (chosen_by_step, -phase.max_kw))
    if phase.min_kw:
        program.rows(power.size, 0, math.inf, (power.ravel(), 1.0), (chosen_by_step, -phase.min_kw))
    energy_rows = program.rows(len(start_steps), 0, 0, (chosen, -mean_kw * phase.steps))
    program.add(energy_rows[:, None], power, 1.0)
    add_load(running_steps, power, 1.0)
    return PhaseColumns(phase, start_steps, chosen, power)


def _link_phases(program: Program, earlier: PhaseColumns, later: PhaseColumns, allowed_lags: range) -> None:
    """Add a flow for each pair of starts with an allowed lag. The flows at each start add up to its binary."""
    lags = later.start_steps - earlier.start_steps[:, None]
    from_start, to_start = np.isin(lags, allowed_lags).nonzero()
    flows = program.columns(len(from_start))
    for chosen, start_of_flow in ((earlier.chosen, from_start), (later.chosen, to_start)):
        rows = program.rows(len(chosen), 0, 0, (chosen, -1.0))
        program.add(rows[start_of_flow], flows, 1.0)
