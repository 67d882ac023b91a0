"""A result from the JSON that this release, or an earlier one, saved."""

import json
import math
from typing import Any, TypeVar

import numpy as np

from ..arrays import Array, ComplexArray
from ..errors import InputError
from ..model.lqr import LqrSolution
from ..model.plant import Plant
from ..model.quadcopter import QuadcopterModel
from ..model.state import Pose
from ..pilot_model.cost import ERROR, TERMS
from ..pilot_model.loop import LoopFigures
from ..pilot_model.noise import Effort, Spectrum
from .json_writer import OPTIONAL_TERMS, interval_key
from .result import (
    DESCRIPTIONS,
    MEASURED_FIGURES,
    RMS_MEASURES,
    AxisCost,
    AxisResult,
    Description,
    Display,
    Explained,
    FeedForward,
    MeasuredResponse,
    Result,
    Source,
    SourceFile,
    TrialMeasures,
    TrialResult,
    Value,
)
from .status import Status

Numbers = TypeVar("Numbers")


class _Entry:
    """A value in the JSON, which knows its key so that an error can name it.

    A key that is missing reads as null, since earlier releases saved fewer.
    """

    def __init__(self, value: Any, key: str = "") -> None:
        self.value, self._key = value, key

    def __bool__(self) -> bool:
        return self.value is not None

    def __getitem__(self, key: str) -> "_Entry":
        return _Entry(self.mapping().get(key), f"{self._key}.{key}".lstrip("."))

    def wrong(self, expected: str) -> InputError:
        return InputError(f"{self._key}: must be {expected}, not {json.dumps(self.value)[:60]}")

    def mapping(self) -> dict[str, Any]:
        if not isinstance(self.value, dict | None):
            raise self.wrong("a mapping of keys to values")
        return self.value or {}

    def entries(self) -> list["_Entry"]:
        if not isinstance(self.value, list | None):
            raise self.wrong("a list")
        return [_Entry(item, self._key) for item in self.value or ()]

    def text(self) -> str:
        return str(self.value or "")

    def status(self) -> Status:
        if self.value not in list(Status):
            raise self.wrong(f"one of {', '.join(Status)}")
        return Status(self.value)

    def number(self) -> float | None:
        if self and not (type(self.value) in (int, float) and abs(self.value) < 1e300):
            raise self.wrong("a finite number")
        return float(self.value) if self else None

    def amount(self) -> float:
        """A weight, a time or a noise."""
        if (number := self.number()) is None or number < 0:
            raise self.wrong("a number that is 0 or more")
        return number

    def optional_amount(self) -> float | None:
        return self.amount() if self else None

    def array(self, dimensions: int = 1) -> Array:
        entries = self.entries()
        rows: list[Any] = [e.array() if dimensions > 1 else e.number() for e in entries]
        if len({np.shape(row) for row in rows}) > 1:
            raise self.wrong("rows of equal length")
        return np.array(rows, dtype=float)

    def with_interval(self, interval: "_Entry") -> Value:
        """A number that is 0 or more."""
        estimate, ends = self.amount(), self.signed(interval).interval
        return Value(estimate, ends and (max(ends[0], 0.0), max(ends[1], 0.0)))

    def signed(self, interval: "_Entry") -> Value:
        """A number of either sign, whose interval may be open at either end."""
        estimate, ends = self.number(), [end.number() for end in interval.entries()]
        if estimate is None:
            raise self.wrong("a finite number")
        if not ends:
            return Value(estimate)
        low, high = (
            -math.inf if ends[0] is None else ends[0],
            math.inf if ends[-1] is None else ends[-1],
        )
        if len(ends) != 2 or low > high:
            raise interval.wrong("[low, high]")
        return Value(estimate, (low, high))

    def complex_array(self, length: int) -> ComplexArray:
        real, imaginary = self["real"].array(), self["imaginary"].array()
        if not len(real) == len(imaginary) == length:
            raise self.wrong("lists of one length")
        return np.asarray(real + 1j * imaginary)

    def record(self, kind: type[Numbers]) -> Numbers | None:
        """A dataclass of numbers, in which null is NaN. None where all are null."""
        numbers = np.array([self[name].number() for name in kind.__annotations__], dtype=float)
        return None if np.isnan(numbers).all() else kind(*numbers.tolist())


def result_from_json(data: dict[str, Any], model: QuadcopterModel | None) -> Result:
    """All but the observer's own workings. `model` is the one in `data`, already checked."""
    saved = _Entry(data)
    names = tuple(saved["cost_ratios"].mapping())
    cost = LqrSolution(*(saved[name].array(2) for name in "QRSK")) if saved["Q"] else None
    r = dict(zip(names, np.diag(cost.R).tolist(), strict=False)) if cost and not model else {}
    axes = tuple(_read_axis(saved, name, r.get(name, 1.0)) for name in names)
    of_axes = {warning for axis in axes for warning in axis.warnings}
    warnings = [entry.text() for entry in saved["warnings"].entries()]
    return Result(
        axes=axes,
        interval_dof=round(saved["interval_dof"].amount()) if saved["interval_dof"] else None,
        trials=tuple(_read_trial(trial, names) for trial in saved["trials"].entries()),
        warnings=tuple(text for text in warnings if text.partition(": ")[2] not in of_axes),
        status=saved["status"].status(),
        reason=saved["reason"].text(),
        estimator=saved["estimator"].text(),
        estimator_reason=saved["estimator_reason"].text(),
        cost=cost,
        riccati_residual=saved["riccati_residual"].number(),
        converged_at_s=saved["converged_at_s"].number(),
        plant=Plant.of_aircraft(model) if model else _read_plant(saved["plant"], names),
        samples=round(saved["samples"].number() or 0),
        duration_s=saved["duration_s"].amount(),
        measures=tuple(_read_measures(trial, names) for trial in saved["measures"].entries()),
        target=saved["target"].record(Pose),
        target_estimated=bool(saved["target_estimated"].value),
        source=_read_source(saved["source"]) if saved["source"] else None,
        command_source=saved["command_source"].text() or None,
        display=_read_display(saved["display"]) if saved["display"] else None,
    )


def _read_axis(saved: _Entry, name: str, r: float) -> AxisResult:
    own, ratio = saved["axes"][name], saved["cost_ratios"][name]
    paper = extended = None
    if ratio:
        ratios = {ERROR: ratio.with_interval(saved["cost_ratio_intervals"][name])}
        for term in OPTIONAL_TERMS:
            if estimate := own[f"{term.noun}_ratio"]:
                ratios[term] = estimate.with_interval(own[f"{term.noun}_interval"])
        delay_s = saved["delay_s"].with_interval(saved["delay_interval_s"])
        paper = AxisCost(ratios, delay_s, r, on_error_rate=bool(own["on_error_rate"].value))
        extended = _read_extended(saved["extended"], name, paper)
    return AxisResult(
        name,
        (own["status"] or saved["status"]).status(),
        own["reason"].text(),
        paper,
        extended,
        own.record(LoopFigures),
        noise_std=own["noise_std"].optional_amount(),
        noise_tau_s=own["noise_tau_s"].optional_amount(),
        remnant=_read_spectrum(own["remnant"]),
        effort=_read_effort(own["effort"]),
        drift=_read_spectrum(own["drift"]),
        fit_percent=own["fit_percent"].number(),
        free_fit_percent=own["free_fit_percent"].number(),
        explained=saved["explained"][name].record(Explained),
        response=_read_response(own["response"]),
        descriptions={
            key: _read_description(saved[key][name], saved["explained"][name][key])
            for key in DESCRIPTIONS
            if saved[key][name]
        },
        identified_by=own["identified_by"].text() or None,
        feed_forward=_read_feed_forward(own["feed_forward"]),
        warnings=tuple(entry.text() for entry in own["warnings"].entries()),
    )


def _read_extended(saved: _Entry, name: str, paper: AxisCost) -> AxisCost | None:
    ratios = {
        term: estimate.with_interval(saved[f"{term.noun}_ratio_intervals"][name])
        for term in TERMS
        if (estimate := saved[f"{term.noun}_ratios"][name])
    }
    if ERROR not in ratios:
        return None
    delay_s = saved["delay_s"].with_interval(saved["delay_interval_s"])
    trades_off = bool(saved["trades_off"][name].value)
    return AxisCost(ratios, delay_s, paper.r, trades_off, paper.on_error_rate)


def _read_effort(saved: _Entry) -> Effort | None:
    return Effort(saved["command_rms"].amount(), saved["growth"].amount()) if saved else None


def _read_spectrum(saved: _Entry) -> Spectrum | None:
    if not saved:
        return None
    hertz, density = ([e.amount() for e in saved[k].entries()] for k in ("frequency_hz", "density"))
    if len(hertz) != len(density) or not any(hertz):
        raise saved.wrong("a density at each frequency, with one frequency above zero")
    order = np.argsort(hertz)
    return Spectrum(np.array(hertz)[order], np.array(density)[order])


def _read_response(saved: _Entry) -> MeasuredResponse | None:
    if not saved:
        return None
    hertz, coherence = saved["frequency_hz"].array(), saved["coherence"].array()
    open_loop = saved["open_loop"]
    if len(coherence) != len(hertz):
        raise saved.wrong("lists of one length")
    return MeasuredResponse(
        hertz,
        saved.complex_array(len(hertz)),
        coherence,
        open_loop.complex_array(len(hertz)) if open_loop else None,
        *(saved[key].number() for key in MEASURED_FIGURES),
    )


def _read_feed_forward(saved: _Entry) -> FeedForward | None:
    if not saved:
        return None
    hertz, share = saved["frequency_hz"].array(), saved["share"].signed(saved["share_interval"])
    return FeedForward(hertz, saved.complex_array(len(hertz)), share)


def _read_description(saved: _Entry, explained: _Entry) -> Description:
    """A parameter is a key that has an interval's key beside it."""
    keys = saved.mapping()
    names = [key for key in keys if interval_key(key) in keys]
    known = {*names, *map(interval_key, names), *MEASURED_FIGURES, "holds", "remnant"}
    if "delay_s" not in names:
        raise saved.wrong("a law's parameters, with delay_s and delay_interval_s among them")
    return Description(
        {name: saved[name].signed(saved[interval_key(name)]) for name in names},
        explained.signed(_Entry(None)).estimate,
        _read_spectrum(saved["remnant"]),
        bool(saved["holds"].value),
        {key: value for key, value in keys.items() if key not in known},
    )


def _read_trial(saved: _Entry, names: tuple[str, ...]) -> TrialResult:
    ratios = tuple(saved["cost_ratios"][name].number() for name in names)
    return TrialResult(
        saved["name"].text(), ratios, saved["delay_s"].number(), saved["flag"].text()
    )


def _read_measures(saved: _Entry, names: tuple[str, ...]) -> TrialMeasures:
    errors, commands = (tuple(saved[key][name].amount() for name in names) for key in RMS_MEASURES)
    flown_s, paused_s = saved["flown_s"].amount(), saved["paused_s"].amount()
    return TrialMeasures(saved["name"].text(), flown_s, paused_s, errors, commands)


def _read_plant(saved: _Entry, names: tuple[str, ...]) -> Plant:
    if not saved:
        raise saved.wrong("given where there is no model")
    weighted = tuple(round(entry.amount()) for entry in saved["weighted"].entries())
    A, B, delay_s = saved["A"].array(2), saved["B"].array(2), saved["delay_s"].number()
    return Plant.of_matrices(A, B, names, weighted or None, delay_s or 0.0)


def _read_source(saved: _Entry) -> Source:
    files = saved["files"].entries()
    return Source(
        name=saved["name"].text() or None,
        command=saved["command"].text(),
        pilotirl=saved["pilotirl"].text(),
        files=tuple(SourceFile(f["path"].text(), f["sha256"].text() or None) for f in files),
        settings=saved["settings"].mapping(),
        condition=saved["condition"].text() or None,
        block=round(saved["block"].amount()) if saved["block"] else None,
    )


def _read_display(saved: _Entry) -> Display:
    own_s = saved["pilot_delay_s"].number()
    range_m = saved["range_m"].optional_amount()
    return Display(saved["delay_s"].amount(), saved["frames_per_s"].amount(), own_s, range_m)
