"""`kind: homes`, homes that plan their day ahead."""

import math
from collections.abc import Sequence
from datetime import date, time
from pathlib import Path
from typing import TYPE_CHECKING, Self

from pydantic import Field, model_validator

from bspcore.settings import SettingError
from bspcore.times import INTERVAL_S, local_date, local_time_s
from bspcore.topics import AggregatorTopics
from flexbsp.inputs.context import RunContext
from flexbsp.inputs.sources import LocalTime, RelativePath
from flexbsp.kinds.base import FleetKind
from loads.gateway import Gateway
from sea.homes import HomesController

if TYPE_CHECKING:
    from dayahead.homes.problem import Home
    from flexbsp.planners.homes.file import HomeProblems, HomesFile
    from loads.homes.fleet import HomeFleet

_DEFAULT_COUNT = 200
_STEP_MIN = INTERVAL_S // 60
_PAPERS_TERMS = {"import_price_per_kwh": 0.2, "reserve_price_per_kwh": 1.0, "symmetric_reserve": True}
"""The terms under which generated homes plan."""


class Homes(FleetKind):
    """Simulated homes that plan each day ahead with guaranteed reserves, and then deliver from those."""

    count: int | None = Field(None, ge=1, le=100_000)
    file: RelativePath | None = None
    """A file for `plan homes`, whose `start` gives way to each day in turn."""
    plan_at: LocalTime = time(14)
    workers: int | None = Field(None, ge=1, le=1024)
    scheduler: str | None = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.file and self.count:
            raise SettingError(
                ("count",), "the file says which homes there are. Put `count` in it, or leave out `file`"
            )
        return self

    def describe(self, context: RunContext) -> str:
        first_day = local_date(context.start_s, context.zone)
        if self.file:
            homes_file, problems = self._read(self.file, first_day, context)
            homes_file.warn(problems, in_a_portfolio=True)
            count = len(problems.homes)
            source = f"from {self.file.name}"
            if context.end_s:
                self.homes_on(local_date(context.end_s - 1, context.zone), context)  # Only to check the last day.
        else:
            count = self.count or _DEFAULT_COUNT
            source = "like the paper's, on a made-up summer day"
        return f"{count:,} simulated homes {source}, planning tomorrow at {self.plan_at:%H:%M}"

    def homes_on(self, day: date, context: RunContext) -> "Sequence[Home]":
        """Return the homes' problems for a day. The file is read anew each time, for tomorrow's prices."""
        from flexbsp.planners.day import Day
        from flexbsp.planners.homes.file import HomeProblems, HomesKeys

        if self.file:
            _, problems = self._read(self.file, day, context)
            return problems.homes
        keys = {"start": day.isoformat(), "count": self.count or _DEFAULT_COUNT, "seed": context.seed}
        return HomeProblems(HomesKeys.model_validate(keys | _PAPERS_TERMS), Day.of(day, context.zone, _STEP_MIN)).homes

    @staticmethod
    def _read(path: Path, day: date, context: RunContext) -> "tuple[HomesFile, HomeProblems]":
        from flexbsp.planners.day import Day
        from flexbsp.planners.homes.file import HomesFile

        homes_file = HomesFile(path)
        if homes_file.keys.step_minutes != _STEP_MIN:
            raise SettingError(
                ("file",), f"a portfolio's intervals last {_STEP_MIN} min. Set step_minutes in it to that"
            )
        return homes_file, homes_file.problems(Day.of(day, context.zone, _STEP_MIN))

    def make_controller(self, context: RunContext) -> HomesController:
        return HomesController()

    def make_fleet(self, context: RunContext) -> "HomeFleet":
        from loads.homes.fleet import HomeFleet

        day = local_date(context.start_s + context.lead_in_s, context.zone)
        return HomeFleet(self.homes_on(day, context), local_time_s(day, context.zone), context.rng(self.name))

    def make_gateway(self, name: str, topics: AggregatorTopics, context: RunContext) -> Gateway:
        from flexbsp.planners.homes.pool import HomesPool
        from loads.homes.gateway import HomeGateway, Planning

        pool = HomesPool(workers=self.workers, scheduler=self.scheduler)
        planning = Planning(
            context.zone,
            self.plan_at,
            lambda day: self.homes_on(day, context),
            lambda homes, stop: pool.plan(homes, stop=None if context.end_s else stop),
            context.end_s or math.inf,
            context.state and context.state / f"{self.name}.plans",
        )
        return HomeGateway(name, topics, self.make_fleet(context), planning, context.start_s)
