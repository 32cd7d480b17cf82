"""The current ratings that an OpenDSS model gives its lines, told apart from the default that OpenDSS fills in."""

import json
import math
from typing import Any

_DEFAULT_RATING_A = 400
_COPIED_FROM_A_LINECODE = "Ratings NormAmps EmergAmps"
"""Naming a line code marks these properties of a line as set, in this order, even if the code states no rating."""


def stated_ratings_a(dss: Any) -> dict[str, float]:
    """Return the rating of each line by name. It is infinite where the model states none."""
    dss.Circuit.SetActiveClass("linecode")
    line_codes = json.loads(dss.ActiveClass.ToJSON() or "[]")
    rated_codes = {code["Name"] for code in line_codes if "NormAmps" in code}
    ratings_a = {}
    for line in dss.Lines:
        if _has_a_stated_rating(dss, line, rated_codes) and line.NormAmps() > 0:
            ratings_a[line.Name()] = line.NormAmps()
        else:
            ratings_a[line.Name()] = math.inf
    return ratings_a


def _has_a_stated_rating(dss: Any, line: Any, rated_codes: set[str]) -> bool:
    """Return whether the rating of `line`, which must be the active element, comes from the model."""
    if line.NormAmps() != _DEFAULT_RATING_A:
        return True
    if line.LineCode() in rated_codes:
        return True
    if line.Geometry() or line.Spacing():
        return True  # Its wires give it the rating.
    # An element's JSON lists the properties that were set, in the order in which they were.
    properties = " ".join(json.loads(dss.Element.ToJSON()))
    return "NormAmps" in properties.replace(_COPIED_FROM_A_LINECODE, "")
