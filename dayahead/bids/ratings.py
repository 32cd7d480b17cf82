"""The ratings that an OpenDSS model gives its lines, told apart from the one that OpenDSS fills in."""

import json
import math
from typing import Any

_FILLED_IN_A = 400
_COPIED_FROM_A_LINECODE = "Ratings NormAmps EmergAmps"


def stated_ratings_a(dss: Any) -> dict[str, float]:
    """By line, and infinite where the model states none. An element's JSON lists what was set, in that order."""
    dss.Circuit.SetActiveClass("linecode")
    rated_codes = {code["Name"] for code in json.loads(dss.ActiveClass.ToJSON() or "[]") if "NormAmps" in code}
    ratings_a = {}
    for line in dss.Lines:
        is_stated = (
            line.NormAmps() != _FILLED_IN_A
            or line.LineCode() in rated_codes
            or line.Geometry()
            or line.Spacing()
            or "NormAmps" in " ".join(json.loads(dss.Element.ToJSON())).replace(_COPIED_FROM_A_LINECODE, "")
        )
        ratings_a[line.Name()] = line.NormAmps() if is_stated and line.NormAmps() > 0 else math.inf
    return ratings_a
