"""Fits a third party's kind of load into the built-in machinery."""

from bspcore.errors import InputError
from bspcore.topics import AggregatorTopics
from flexbsp.inputs.context import RunContext
from flexbsp.kinds import public
from flexbsp.kinds.base import FleetKind
from flexbsp.kinds.custom.columns import as_columns, require
from flexbsp.kinds.custom.controller import TheirController
from flexbsp.kinds.custom.loads import TheirFleet, TheirGateway
from flexbsp.kinds.keys import AggregatorKeys
from loads.field.conditions import IDEAL, FieldConditions
from loads.gateway import Gateway
from sea.controller import FleetController


class Custom(FleetKind):
    """It holds theirs and is no base of it, so that none of their keys or methods can collide with ours."""

    theirs: public.Kind

    @classmethod
    def around(cls, theirs: public.Kind, field: FieldConditions | None) -> "Custom":
        keys = {key: getattr(theirs, key) for key in AggregatorKeys.model_fields}
        if field:
            keys["field"] = field
        return cls.model_construct(theirs=theirs, **keys)

    def describe(self, context: RunContext) -> str:
        return (type(self.theirs).__doc__ or self.kind).strip().splitlines()[0].rstrip(".")

    def make_controller(self, context: RunContext) -> FleetController:
        return TheirController(self.theirs.controller())

    def make_fleet(self, context: RunContext) -> TheirFleet:
        loads = self.theirs.loads(context.rng(self.name))
        if context.emulates and not loads.simulated:
            raise InputError(f"{self.name} drives real devices, so it cannot be simulated. Use `flexbsp run`.")
        if self.field != IDEAL and not loads.simulated:
            raise InputError(f"{self.name} drives real devices, and `field` shapes simulated ones. Remove it.")
        twin = self.theirs.loads(context.rng(self.name)) if self.field.spoils_commands else None
        fleet = TheirFleet(loads, twin, context.start_s)
        _try_together(self.theirs.controller(), fleet, context.start_s)
        return fleet

    def make_gateway(self, name: str, topics: AggregatorTopics, context: RunContext) -> Gateway:
        return TheirGateway(name, topics, self.make_fleet(context))


def _try_together(controller: public.Controller, fleet: TheirFleet, now_s: float) -> None:
    """A mismatch would otherwise show only as dropped messages. The command goes to no load."""
    require(fleet.readings(), controller.readings, fleet.count, f"{type(fleet.loads).__name__}.step")
    command = as_columns(controller.decide(controller.observe(fleet.readings(), now_s).baseline_kw, now_s))
    require(command, fleet.command_columns, fleet.count, f"{type(controller).__name__}.decide")
