"""Replays the elements of an OpenDSS circuit whose power depends on what went before.

A planner solves the steps of a day in any order, and each of them many times. A battery would then empty, and an
inverter's control would carry one trial's reactive power into the next. So the day is run through once in order, with
no contract in use, and each such element gives way to a generator that repeats what it fed in.
"""

from typing import Any

from dayahead.bids.elements import enabled_elements, output_kva, property_of, some_of

_CONTROLLED_CLASSES = {
    "invcontrol": ("pvsystem", "storage"),
    "expcontrol": ("pvsystem",),
    "storagecontroller": ("storage",),
    "gendispatcher": ("generator",),
    "espvlcontrol": ("generator", "pvsystem", "storage"),
}
"""For each class of control that sets other elements' power, the classes of those."""
_CONNECTION_KEYS = ("bus1", "phases", "conn", "kv")
_CONSTANT_POWER = "model=1 status=fixed vminpu=0.5 vmaxpu=1.5"


class Replay:
    """The elements with a memory. Call `record` after solving each step in order, and then `substitute`.

    They are all storage, whatever a control may dispatch, PV systems that cut in and out at different powers, and
    generators that run on a tank or are dispatched by load or price.
    """

    def __init__(self, dss: Any) -> None:
        self._dss = dss
        self._controls = enabled_elements(dss, *_CONTROLLED_CLASSES)
        controlled_classes = {each for name in self._controls for each in _CONTROLLED_CLASSES[_class_of(name)]}
        self.elements = [
            element
            for element in enabled_elements(dss, "storage", "pvsystem", "generator")
            if _class_of(element) in controlled_classes or _has_a_memory(dss, element)
        ]
        self._outputs_kva: list[list[complex]] = []
        """By step and element."""
        self._substitute_numbers: list[int] = []

    @property
    def notices(self) -> list[str]:
        """Warnings of the controls that cannot answer a schedule as they would in the field."""
        notices = []
        if self._controls:
            notices.append(
                f"{some_of(self._controls)} acts as it does with no contract in use, and does not answer the schedules."
            )
        if flow_controls := enabled_elements(self._dss, "upfccontrol"):
            notices.append(f"{some_of(flow_controls)} is not reset between power flows, so the AC check is not exact.")
        return notices

    def record(self) -> None:
        """Keep what each element feeds in, in the step that has just been solved."""
        self._outputs_kva.append([output_kva(self._dss, element) for element in self.elements])

    def substitute(self) -> None:
        """Disable the elements and their controls, and connect a generator in place of each element."""
        dss = self._dss
        for element in self.elements:
            connection = " ".join(f"{key}={property_of(dss, element, key)}" for key in _CONNECTION_KEYS)
            name = f"replay_of_{element.replace('.', '_')}"
            dss.Command(f"new generator.{name} {connection} kw=0 {_CONSTANT_POWER}")
            dss.Generators.Name(name)
            self._substitute_numbers.append(dss.Generators.Idx())
        for element in (*self._controls, *self.elements):
            dss.Command(f"disable {element}")

    def play(self, step: int) -> None:
        """Have the substitutes feed in what their elements did in this step."""
        generators = self._dss.Generators
        for index, number in enumerate(self._substitute_numbers):
            power_kva = self._outputs_kva[step][index]
            generators.Idx(number)
            generators.kW(power_kva.real)
            generators.kvar(power_kva.imag)  # Second, since setting the power keeps the power factor.


def _class_of(element: str) -> str:
    return element.partition(".")[0]


def _has_a_memory(dss: Any, element: str) -> bool:
    """Return whether an element's power depends on earlier steps, even with no control."""
    match _class_of(element):
        case "pvsystem":
            return property_of(dss, element, "%cutin") != property_of(dss, element, "%cutout")
        case "generator":
            # OpenDSS updates the load and the price that dispatch goes by only as its own time runs on.
            is_dispatched = property_of(dss, element, "dispmode") != "Default"
            return is_dispatched or property_of(dss, element, "usefuel") == "Yes"
        case _:
            return True
