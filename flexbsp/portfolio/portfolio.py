"""A portfolio file with its data files read, placed in time."""

import copy
import os
import zlib
from dataclasses import replace
from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

from bspcore import limits
from bspcore.messages import Activation
from bspcore.series import Series
from bspcore.services import SERVICES
from bspcore.settings import SettingError
from bspcore.times import from_iso, local_date, local_time_s, span, to_iso
from flexbsp.feeds.script import ScriptedActivation
from flexbsp.inputs.context import RunContext
from flexbsp.inputs.quantities import SET_POINT
from flexbsp.inputs.sources import ReplayedFile, SignalFile
from flexbsp.inputs.yamlfile import YamlFile
from flexbsp.portfolio.keys import ActivationKeys, PortfolioConfig
from loads.field.conditions import IDEAL

_DEFAULT_DAY, _DEFAULT_HOUR = date(2026, 1, 12), 9
_AFTERMATH_MIN = 30
"""By default a simulation goes on for this long after its last activation, to show any rebound."""
_IDLE_DURATION_MIN = 120
_LARGEST_UNSCALED = 2
"""A set-point beyond this cannot be meant to run from -1 to 1."""
_LAST_VALUE_LASTS_S = 60


def _default_state_folder(site: str, path: Path) -> Path:
    """Return the state folder for a daemon that was given none.

    Its name holds a hash of the portfolio's path, since two portfolios that happen to name the same site must not take
    up each other's commitments.
    """
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    return Path(home, "flexbsp", f"{site}-{zlib.crc32(os.fsencode(path.resolve())):08x}")


class Portfolio:
    """A portfolio that is ready to run. Making one raises InputError for anything that would keep it from running.

    With `live_from_s` it is placed in the present, for the daemon; otherwise at its own `start`.
    """

    def __init__(
        self, path: Path, *, live_from_s: float | None = None, emulates: bool = False, state: Path | None = None
    ) -> None:
        self.path = path
        self._file = YamlFile(path)
        self.config = self._file.parse(PortfolioConfig)
        self._zone = ZoneInfo(self.config.timezone)
        self.duration_min = self._duration_min()
        if live_from_s is None:
            start_s = float(round(self._own_start_s()))
            end_s = start_s + round(60 * self.duration_min)
            emulates = True
        else:
            start_s = float(round(live_from_s))
            end_s = None
            state = state or _default_state_folder(self.config.site, path)
        self.context = RunContext(self._zone, self.config.seed, start_s, end_s, emulates, state)
        self.begin_script_at(start_s)
        # A daemon only reports stale prices, since its loads must be looked after all the same.
        if self.config.reserves and live_from_s is None:
            with self._file.blaming("reserves", "file"):
                self.config.reserves.read(local_date(start_s, self._zone), self.context)
        self.descriptions = {}
        for index, kind in enumerate(self.config.aggregators):
            with self._file.blaming("aggregators", index):
                self.descriptions[kind.name] = kind.describe(self.context)
                if kind.field != IDEAL:
                    self.descriptions[kind.name] += f"; field: {kind.field.title}"
                if kind.planned_kw(self.context):
                    self.descriptions[kind.name] += "; keeps to the baseline given"

    @property
    def fields(self) -> dict[str, str]:
        """The field conditions of each simulated fleet, by its name."""
        return {kind.name: kind.field.title for kind in self.config.aggregators if kind.has_simulated_fleet}

    @property
    def conditions(self) -> str:
        """The field conditions of the whole portfolio in a few words, for a verdict to name."""
        titles = set(self.fields.values())
        if len(titles) > 1:
            return "field " + ", ".join(f"{title} for {name}" for name, title in self.fields.items())
        return f"field {titles.pop()}" if titles else "emulated plugs"

    def begin_script_at(self, began_s: float) -> None:
        """Place the recorded frequency and the scripted activations in time, with this moment as minute 0."""
        self.frequency = self._read_frequency(began_s)
        self.script = [self._scripted(index, each, began_s) for index, each in enumerate(self.config.activations)]

    def require_simulable(self) -> None:
        """Raise InputError if it can be run but not simulated.

        A daemon may get its signals over MQTT. A simulation has only its files, and must fit in memory.
        """
        kinds = self.config.aggregators
        if (loads := sum(getattr(kind, "count", None) or 0 for kind in kinds)) > limits.SIMULATED_LOADS:
            problem = f"{loads:,} loads are over the limit of {limits.SIMULATED_LOADS:,}. Simulate fewer"
            raise self._file.error(("aggregators",), problem)
        if 60 * self.duration_min * len(kinds) > limits.RECORDED_VALUES:
            longest_min = limits.RECORDED_VALUES // len(kinds) // 60
            problem = f"so many aggregators can be recorded for {longest_min:,} min at most. Lower it"
            raise self._file.error(("duration_min",), problem)
        for index, kind in enumerate(self.config.aggregators):
            if kind.real_chargers():
                problem = "OCPP needs real time. Use `flexbsp run` or `flexbsp hil bench --emulate`, or leave it out"
                raise self._file.error(("aggregators", index, "ocpp"), problem)
        if self.config.reserves and not (self.frequency or self.config.grid):
            raise self._file.error(("reserves",), "there is no frequency to follow. Add `frequency: {file: ...}`")
        for index, scripted in enumerate(self.script):
            has_signal = scripted.signal is not None or (scripted.follows_frequency and self.config.grid)
            if scripted.activation.capacity_kw and not has_signal:
                key = "frequency" if scripted.follows_frequency else "signal"
                where = "at the top of the file" if scripted.follows_frequency else "to this activation"
                problem = f"there is no {key} to follow. Add `{key}: {{file: ...}}` {where}, or give delta_kw"
                raise self._file.error(("activations", index, "capacity_kw"), problem)

    def restaged(self, frequency: Series, script: list[ScriptedActivation], duration_s: float) -> "Portfolio":
        """Return the same fleets under another script."""
        other = copy.copy(self)
        other.config = self.config.model_copy(update={"grid": None, "reserves": None})
        other.frequency, other.script = frequency, script
        other.context = replace(self.context, end_s=self.context.start_s + duration_s)
        return other

    def with_aggregator_keys(self, only_kind: str | None = None, /, **keys: object) -> "Portfolio":
        """Return a copy in which each aggregator that has such a key takes this value for it."""
        aggregators = [
            kind.model_copy(update={key: value for key, value in keys.items() if key in type(kind).model_fields})
            if only_kind in (None, kind.kind)
            else kind
            for kind in self.config.aggregators
        ]
        other = copy.copy(self)
        other.config = self.config.model_copy(update={"aggregators": aggregators})
        return other

    def _own_start_s(self) -> float:
        """Return `start`, or else where the recorded data begins, or else a fixed winter morning."""
        config = self.config
        if config.start:
            return from_iso(config.start)
        if config.frequency:
            with self._file.blaming("frequency"):
                series = config.frequency.read_frequency(self._zone)
            if not (series.elapsed or config.frequency.replay):
                return series.start_s
        for index, keys in enumerate(config.activations):
            if keys.signal:
                with self._file.blaming("activations", index, "signal"):
                    series = keys.signal.read(self._zone, SET_POINT)
                if not (series.elapsed or keys.signal.replay):
                    return series.start_s - 60 * keys.start_min
        for index, kind in enumerate(config.aggregators):
            with self._file.blaming("aggregators", index):
                if (first_s := kind.own_start_s(self._zone, 60 * self.duration_min)) is not None:
                    return first_s
        return local_time_s(_DEFAULT_DAY, self._zone, _DEFAULT_HOUR)

    def _duration_min(self) -> float:
        ends_min = [keys.end_min + _AFTERMATH_MIN for keys in self.config.activations]
        return self.config.duration_min or max(ends_min, default=_IDLE_DURATION_MIN)

    def _read_frequency(self, began_s: float) -> Series | None:
        source = self.config.frequency
        if source is None:
            return None
        with self._file.blaming("frequency"):
            return self._placed(source, source.read_frequency(self._zone), began_s)

    def _placed(self, source: ReplayedFile, series: Series, first_use_s: float) -> Series:
        """Return the series at its own dates, or moved to begin at its first use if those cannot or are not to hold."""
        is_replayed = series.elapsed or source.replay or self.context.end_s is None
        return series.starting_at(first_use_s) if is_replayed else series

    def _scripted(self, index: int, keys: ActivationKeys, began_s: float) -> ScriptedActivation:
        start_s, end_s = (began_s + round(60 * minute) for minute in (keys.start_min, keys.end_min))
        if self.context.end_s is not None and start_s >= self.context.end_s:
            problem = f"{keys.start_min:g} is after the simulation has ended. Lower it, or raise duration_min"
            raise self._file.error(("activations", index, "start_min"), problem)
        signal = None
        if keys.signal:
            with self._file.blaming("activations", index, "signal"):
                signal = self._read_signal(keys.signal, start_s)
                self._require_cover(signal, start_s, end_s)
        elif keys.capacity_kw and SERVICES[keys.service].droop and self.frequency:
            with self._file.blaming("frequency"):
                signal = self.frequency
                self._require_cover(signal, start_s, end_s)
        sizes_kw = (keys.delta_kw, keys.capacity_kw)
        activation = Activation(keys.id, keys.service, to_iso(start_s), to_iso(end_s), *sizes_kw)
        return ScriptedActivation(activation, max(start_s - 60 * keys.notice_min, began_s), start_s, end_s, signal)

    def _read_signal(self, source: SignalFile, start_s: float) -> Series:
        """Return an activation's set-point, scaled to run from -1 to 1."""
        series = self._placed(source, source.read(self._zone, SET_POINT), start_s)
        largest = float(abs(series.values).max())
        if "full_scale" not in source.model_fields_set and largest > _LARGEST_UNSCALED:
            problem = f"the signal reaches {largest:g}. Add full_scale, the value that asks for the whole capacity"
            raise SettingError(("full_scale",), problem)
        return replace(series, values=(series.values / source.full_scale).clip(-1, 1))

    def _require_cover(self, series: Series, start_s: float, end_s: float) -> None:
        """Raise SettingError unless the series spans the part of an activation that falls within the run."""
        end_s = min(end_s, self.context.end_s or end_s)
        begins_late = start_s < series.start_s - series.step_s
        ends_early = series.end_s + max(series.step_s, _LAST_VALUE_LASTS_S) < end_s
        if begins_late or ends_early:
            raise SettingError(
                ("file",),
                f"the file covers {span(series.start_s, series.end_s)}, but is followed from {span(start_s, end_s)}. "
                "Change `start` or the activation's minutes, or add `replay: true` to play it from its first row",
            )
