"""Two sample appliances, one shiftable and one adjustable, and an input file for `plan request` that holds them."""

import json

WASHER = {
    "name": "a/washer",
    "profile_kw": [2, 1],
    "start_step": 72,
    "earliest_step": 40,
    "latest_step": 80,
    "payment": 0.1,
}


LAMP = {
    "name": "b/lamp",
    "max_kw": 1,
    "start_step": 72,
    "intensity": [1, 1],
    "min_intensity": 0.5,
    "payment_per_kwh": 0.2,
}


def write_request(folder, **keys):
    """Write request.json, with these keys in place of the usual ones, and return its path."""
    usual = {"request_kw": 0, "penalty_per_kwh": 1, "shiftable": [WASHER], "adjustable": [LAMP]}
    (folder / "request.json").write_text(json.dumps(usual | keys, indent=1))
    return folder / "request.json"
