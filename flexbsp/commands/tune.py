"""`flexbsp tune`: gains from step tests."""

import json

from flexbsp.commands.options import Config


def tune(config: Config) -> None:
    """Design each PI from step tests on its simulated fleet, and print the keys to configure."""
    from flexbsp.portfolio import Portfolio

    portfolio = Portfolio(config)
    for kind in portfolio.config.aggregators:
        tuning = kind.tune(portfolio.context)
        if tuning is None:
            print(f"# {kind.name} has no gains to tune")
            continue
        gain, phase_deg = min(m.gain for m in tuning.margins), min(m.phase_deg for m in tuning.margins)
        print(f"# {kind.name}: gain margin {gain:.1f}, phase margin {phase_deg:.0f} degrees at worst")
        for key, value in tuning.keys.items():
            print(f"{key}: {json.dumps(value)}".replace('"', ""))
