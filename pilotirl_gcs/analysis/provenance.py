"""What a command adds to a result: where it came from, and what its window measured."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from ..config.schema import Config
from ..flight.status import Ending
from ..learning.settings import Task
from ..model.lqr import LqrSolution
from ..pilots.desk import full_stick
from ..results.result import Display, Result, Source, SourceFile


@dataclass(frozen=True)
class AsFlown:
    """What one of pilotirl's own flights records of its trial."""

    config: Config
    ending: Ending | None
    timing: dict[str, float] | None = None
    """What its window measured of itself, if it had one."""

    @cached_property
    def truth(self) -> LqrSolution | None:
        return self.config.pilot.cost(self.config.model)

    @property
    def clock_s(self) -> float | None:
        """How long the trial ran, where its own clock ended it."""
        ran_out = self.ending and self.ending.outcome == "completed" and not self.ending.reason
        return self.config.duration_s if ran_out else None


def source(
    command: str, files: Iterable[Path], settings: dict[str, Any], pilot_name: str | None
) -> Source:
    return Source(pilot_name, command, __version__, tuple(map(_hashed, files)), settings)


def task_settings(task: Task) -> dict[str, Any]:
    """What decides a flight's result, once the samples are given."""
    return {
        "estimator": task.estimator,
        "likelihood": asdict(task.likelihood),
        "observer": asdict(task.observer),
    }


def attributed(
    result: Result, origin: Source, flights: Sequence[AsFlown | None], condition: str | None = None
) -> Result:
    """With its source, and all that its flights agree on. `flights` has an entry for each trial."""
    own = [flight for flight in flights if flight]
    all_own, settings, warnings = len(own) == len(flights), origin.settings, result.warnings
    flown = [_flown_settings(flight.config) for flight in own]
    if all_own and all(each == flown[0] for each in flown):
        settings = settings | {"flown": flown[0]}
    conditions = {flight.config.condition for flight in own}
    if len(conditions - {None}) > 1:
        warnings += ("the flights are of different conditions. Learn each apart to compare them",)
    recorded = conditions.pop() if len(conditions) == 1 else None
    displays = [f.timing | {"range_m": f.config.window.range_m} for f in own if f.timing]
    by_person = all_own and all(flight.config.pilot.is_person for flight in own)
    trials = zip(result.measures, flights, strict=False)
    return replace(
        result,
        source=replace(origin, settings=settings, condition=condition or recorded),
        truth=_common_truth(own) if all_own else None,
        display=pooled_display(displays, result, by_person),
        measures=tuple(trial.lasting(f.clock_s) if f else trial for trial, f in trials),
        warnings=warnings,
    )


def _common_truth(flights: list[AsFlown]) -> LqrSolution | None:
    first = flights[0].truth
    if first and all(each.truth and np.allclose(each.truth.K, first.K) for each in flights):
        return first
    return None


def controlled_element(result: Result) -> dict[str, Any]:
    """All that the result knows of what lay between the pilot's hand and their eye."""
    plant, flown = result.plant, flown_settings(result)
    parts = {
        "the model": result.model or (plant.A.tolist(), plant.B.tolist(), plant.delay_s),
        "the simulated airframe": flown.get("airframe"),
        "the added delay": flown.get("latency_s"),
        "the stick's scale": flown.get("full_stick"),
    }
    return {name: part for name, part in parts.items() if part is not None}


def flown_settings(result: Result) -> dict[str, Any]:
    """Empty for another program's data, for an earlier release's result, and if flights differ."""
    flown = result.source.settings.get("flown") if result.source else None
    return flown if isinstance(flown, dict) else {}


def _flown_settings(config: Config) -> dict[str, Any]:
    pilot, sim = config.pilot, config.sim
    settings: dict[str, Any] = {
        "link": "sim" if config.is_simulated else "vehicle",
        "pilot_kind": pilot.kind,
        "excitation": asdict(config.excitation),
        "target_interval_s": config.target_series.interval_s,
    }
    if pilot.is_person:
        settings |= {"full_stick": full_stick(pilot).tolist(), "range_m": config.window.range_m}
    if config.is_simulated:
        usual = asdict(Config().sim.model)
        changes = {key: value for key, value in asdict(sim.model).items() if value != usual[key]}
        settings["airframe"] = {"kind": sim.airframe, **changes}
        settings["latency_s"] = sim.latency_s + sim.faults.delay_s
    return settings


def pooled_display(
    measured: list[dict[str, float]], result: Result, is_person: bool
) -> Display | None:
    """Pools the flights' own measurements by their length. None where none had a window."""
    if not measured:
        return None
    seconds = sum(display["seconds"] for display in measured)
    delay_s, frames_per_s = (
        sum(display[key] * display["seconds"] for display in measured) / seconds
        for key in ("delay_s", "frames_per_s")
    )
    own_s = None
    if is_person and result.reaction_time:
        own_s = max(result.reaction_time.estimate - delay_s, 0.0)
    ranges_m = {display["range_m"] for display in measured}
    return Display(delay_s, frames_per_s, own_s, ranges_m.pop() if len(ranges_m) == 1 else None)


def _hashed(path: Path) -> SourceFile:
    try:
        with path.open("rb") as file:
            return SourceFile(str(path), hashlib.file_digest(file, "sha256").hexdigest())
    except OSError:
        return SourceFile(str(path), None)
