"""Seeded sites of chargers with random quirks, cars that come and go, outages and kills."""

import random
from dataclasses import dataclass, field

from hil.quirks import ChargerQuirk as Quirk
from tests.support.chargers import STEP_S, Site, charger

_PROFILE_QUIRKS = (None, None, Quirk.ABSOLUTE_ONLY, Quirk.RELATIVE_ONLY, Quirk.NO_SESSION_PROFILE)
_UNABLE_QUIRKS = (Quirk.REFUSES_LIMITS, Quirk.IGNORES_LIMITS, Quirk.NO_DEFAULT_PROFILE, Quirk.IGNORES_ABSOLUTE)
"""With one of these, no central system could keep the limit at every second."""
_OTHER_QUIRKS = [each for each in Quirk if each not in (*_PROFILE_QUIRKS, *_UNABLE_QUIRKS)]
_FIRST_CARS_S = 30
"""The chargers are installed empty: nothing can limit one that has never connected."""
_TROUBLE_S = 900
_CALM_S = 2400
_PROBLEM_WITHIN_S = 30
_METER_ERROR_KW = 0.05
_REGISTER_S = 60
_REGISTER_ERROR_KW = 0.6
_REGISTER_ERROR_SHARE = 0.02
"""Over a minute, a register with steps of 10 Wh and stamps in whole seconds shows the power this well."""


@dataclass
class Outcome:
    has_unable: bool
    over_s: float = 0.0
    """How long the site was truly over its limit."""
    unreported_s: list = field(default_factory=list)
    """When it was, while the agent ran and named no problem for the next 30 s."""
    misreported: list = field(default_factory=list)
    readings: int = 0
    uncharged: list = field(default_factory=list)
    cars: int = 0
    kills: int = 0
    outages: int = 0

    @property
    def breaches(self):
        found = {
            "over its limit for (s)": 0 if self.has_unable else self.over_s,
            "over its limit with no problem at": self.unreported_s[:3],
            "misreported": self.misreported[:3],
            "uncharged": self.uncharged,
        }
        return {name: value for name, value in found.items() if value}


def random_site(folder, rng):
    chargers = []
    unable = rng.choice(_UNABLE_QUIRKS) if rng.random() < 0.3 else None
    for index in range(rng.randint(2, 5)):
        quirks = [each for each in _OTHER_QUIRKS if rng.random() < (0.06 if each is Quirk.NO_METER else 0.2)]
        if main := (unable if index == 0 and unable else rng.choice(_PROFILE_QUIRKS)):
            quirks.append(main)
        if main is Quirk.NO_SESSION_PROFILE:  # With one stack level too, it could hold only one profile.
            quirks = [each for each in quirks if each is not Quirk.LOW_STACK_LEVEL]
        if main in _UNABLE_QUIRKS:  # One that is both unseen and disobedient is beyond anybody.
            quirks = [each for each in quirks if each is not Quirk.NO_METER]
        phases, max_kw = rng.choice([(1, 3.68), (1, 7.36), (1, 7.36), (3, 11.04), (3, 22.08)])
        keys = {"phases": phases, "max_kw": max_kw, "remote_start": Quirk.NEEDS_REMOTE_START in quirks}
        chargers.append(charger(f"c{index}", *quirks, connectors=rng.choice([1, 1, 1, 2]), **keys))
    limit_kw = max(round(rng.uniform(0.25, 0.7) * sum(each["max_kw"] for each in chargers), 1), 5)
    site = Site(folder, *chargers, site_limit_kw=limit_kw, lease_s=rng.choice([20, 60, 60, 120]))
    for emulator in site.emulators.values():
        if Quirk.SLOW_METER in emulator.quirks:
            emulator.shortest_interval_s = rng.choice([30, 60])
        for outlet in emulator.outlets:
            outlet.has_car = False
            outlet.car_delay_s = rng.uniform(0, 4.5)
    return site, limit_kw, unable is not None


def run_seed(folder, seed):
    rng = random.Random(seed)
    site, limit_kw, has_unable = random_site(folder, rng)
    outcome = Outcome(has_unable)
    outlets = [(name, outlet) for name, emulator in site.emulators.items() for outlet in emulator.outlets]
    left_s = dict.fromkeys((outlet for _, outlet in outlets), -1000)
    drawn_kw = {outlet: [] for _, outlet in outlets}
    troubled_s = dict.fromkeys(site.emulators, 0)
    ends = {}
    over_since_s = None
    was_over = False
    with site:
        for second in range(_TROUBLE_S + _CALM_S):
            is_calm = second >= _TROUBLE_S
            if second >= _FIRST_CARS_S and not is_calm:
                _move_cars(outlets, left_s, second, rng, outcome)
                _make_trouble(site, ends, second, rng, outcome)
            for undo in [undo for undo, at_s in ends.items() if at_s <= second or is_calm]:
                undo()
                del ends[undo]

            is_over = False
            for _ in range(round(1 / STEP_S)):
                is_over |= site.run(STEP_S) > limit_kw + 1e-6
                for outlet, history_kw in drawn_kw.items():
                    history_kw.append(outlet.power_kw)
            outcome.over_s += is_over
            if site.agent is None or site.problems:
                over_since_s = None
            elif is_over and not was_over and over_since_s is None:
                over_since_s = second
            was_over = is_over
            if over_since_s is not None and second - over_since_s >= _PROBLEM_WITHIN_S:
                outcome.unreported_s.append(over_since_s)
                over_since_s = None

            for name, emulator in site.emulators.items():
                if not site.reaches(name) or emulator.is_silent:
                    troubled_s[name] = second
                else:
                    _check_report(site, name, drawn_kw, second - troubled_s[name], second, outcome)
            if is_calm and not any(outlet.has_car and outlet.wants_kwh for _, outlet in outlets):
                break
    outcome.uncharged = [(name, outlet.number) for name, outlet in outlets if outlet.has_car and outlet.wants_kwh]
    return outcome


def _move_cars(outlets, left_s, second, rng, outcome):
    for _, outlet in outlets:
        if outlet.has_car and rng.random() < 1 / 700:
            outlet.has_car = False
            left_s[outlet] = second
        elif not outlet.has_car and second - left_s[outlet] > 45 and rng.random() < 1 / 120:
            outlet.has_car = True
            outlet.wants_kwh = rng.uniform(0.1, 0.6)
            outcome.cars += 1


def _make_trouble(site, ends, second, rng, outcome):
    """Begin faults at random. `ends` gets what undoes each, with its time."""
    until_s = second + rng.choice([2, 10, 40, 150])
    name = rng.choice(list(site.emulators))
    emulator = site[name]
    draw = rng.random() * 1000
    if draw < 4 and site.agent:
        site.kill()
        ends[lambda: site.start("cars/loads")] = until_s
        outcome.kills += 1
    elif 4 <= draw < 10 and name not in site.unreachable:
        site.disconnect(name, silently=rng.random() < 0.5)
        ends[lambda: site.reconnect(name)] = until_s
        outcome.outages += 1
    elif 10 <= draw < 13 and not emulator.is_silent:
        emulator.is_silent = True
        ends[lambda: setattr(emulator, "is_silent", False)] = until_s
        outcome.outages += 1
    elif 13 <= draw < 15 and site.runs("cars"):
        site.kill("cars")
        ends[lambda: site.start("cars")] = until_s
    elif 15 <= draw < 20:
        site.operator.activate(f"at-{second}", "mfrr", site.now_s, 120, delta_kw=-rng.uniform(1, 20))


def _check_report(site, name, drawn_kw, in_touch_s, second, outcome):
    """A charger with no problem must be reported at a power that it truly drew within one meter interval."""
    emulator, known = site[name], site.known(name)
    if Quirk.NO_METER in emulator.quirks:
        return
    window_s = max(emulator.shortest_interval_s, 2) + 2  # The messages take a moment.
    error_kw = _METER_ERROR_KW
    if Quirk.ENERGY_ONLY in emulator.quirks:
        window_s += _REGISTER_S
        error_kw = _REGISTER_ERROR_KW + _REGISTER_ERROR_SHARE * known.rated_kw
    if in_touch_s <= window_s + _PROBLEM_WITHIN_S:
        return
    for outlet in emulator.outlets:
        recent_kw = drawn_kw[outlet][-round(window_s / STEP_S) :]
        reported_kw = known.drawn_kw(known.connectors[outlet.number], site.now_s)
        if Quirk.ENERGY_ONLY in emulator.quirks and min(recent_kw) != max(recent_kw):
            continue  # Its register has not had its minute yet.
        outcome.readings += 1
        if not min(recent_kw) - error_kw <= reported_kw <= max(recent_kw) + error_kw:
            outcome.misreported.append((second, name, round(reported_kw, 2), round(recent_kw[-1], 2)))
