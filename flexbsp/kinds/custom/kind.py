"""A third party's `Kind` as a `FleetKind`."""

from bspcore.errors import InputError
from bspcore.topics import AggregatorTopics
from flexbsp.inputs.context import RunContext
from flexbsp.kinds import public
from flexbsp.kinds.base import FleetKind
from flexbsp.kinds.custom.columns import as_columns, require
from flexbsp.kinds.custom.controller import CustomController
from flexbsp.kinds.custom.loads import CustomFleet, CustomGateway
from flexbsp.kinds.keys import AggregatorKeys
from loads.field.conditions import IDEAL, FieldConditions
from loads.gateway import Gateway
from sea.controller import FleetController


class CustomKind(FleetKind):
    """Wraps a third party's kind rather than inheriting from it, so that their names cannot collide with ours."""

    theirs: public.Kind

    @classmethod
    def around(cls, theirs: public.Kind, field: FieldConditions | None) -> "CustomKind":
        """Return the wrapper of a kind whose keys have been validated already."""
        keys = {key: getattr(theirs, key) for key in AggregatorKeys.model_fields}
        if field:
            keys["field"] = field
        return cls.model_construct(theirs=theirs, **keys)

    def describe(self, context: RunContext) -> str:
        return (type(self.theirs).__doc__ or self.kind).strip().splitlines()[0].rstrip(".")

    def make_controller(self, context: RunContext) -> FleetController:
        return CustomController(self.theirs.controller())

    def make_fleet(self, context: RunContext) -> CustomFleet:
        loads = self.theirs.loads(context.rng(self.name))
        if context.emulates and not loads.simulated:
            raise InputError(f"{self.name} drives real devices, so it cannot be simulated. Use `flexbsp run`.")
        if self.field != IDEAL and not loads.simulated:
            raise InputError(f"{self.name} drives real devices, and `field` shapes simulated ones. Remove it.")
        twin = self.theirs.loads(context.rng(self.name)) if self.field.spoils_commands else None
        fleet = CustomFleet(loads, twin, context.start_s)
        _try_together(self.theirs.controller(), fleet, context.start_s)
        return fleet

    def make_gateway(self, name: str, topics: AggregatorTopics, context: RunContext) -> Gateway:
        return CustomGateway(name, topics, self.make_fleet(context))


def _try_together(controller: public.Controller, fleet: CustomFleet, now_s: float) -> None:
    """Check that a spare controller and the loads agree on their columns. The command goes to no load.

    A mismatch would otherwise show only as dropped messages.
    """
    require(fleet.readings(), controller.readings, fleet.count, f"{type(fleet.loads).__name__}.step")
    command = as_columns(controller.decide(controller.observe(fleet.readings(), now_s).baseline_kw, now_s))
    require(command, fleet.command_columns, fleet.count, f"{type(controller).__name__}.decide")
