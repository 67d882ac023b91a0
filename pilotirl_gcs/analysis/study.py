"""The paper's repeated trials: flying them, and tabulating them."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..errors import InputError
from ..flight.session import Flight
from ..flight.status import Operator
from ..learning.threads import single_threaded_maths
from ..logs.flight_log import FlightLog
from ..logs.reading import read_log
from ..model.lqr import LqrSolution, gain_error
from ..results.observer import Estimate
from .replay import Replay, ReplayOptions, prepare_replay
from .study_folder import Slot

PAPER_MEAN, PAPER_VARIANCE = 2.6997e-8, 8.3316e-15
# The HSO takes all 12 states at once, so S has 12 · 13 / 2 unknowns.
_LEAST_HSO_STACK = 78

Done = TypeVar("Done")

_operator = Operator(confirmed=True)


@dataclass(frozen=True)
class ObservedFlight:
    """The flight of one trial, with what each of the paper's two observers made of it."""

    log: Path
    outcome: str
    reason: str | None
    truth: LqrSolution | None
    rhso: Estimate
    hso: Estimate
    by_person: bool = False

    @property
    def is_whole(self) -> bool:
        return self.outcome in ("completed", "recorded")


@dataclass(frozen=True)
class ObserverErrors:
    """One observer over all trials. NaN stands where a trial gave no figure."""

    gain_errors: list[float]
    raw_gain_errors: list[float]
    statuses: list[str]
    invalid_raw_costs: int

    @classmethod
    def of(cls, flights: list[ObservedFlight], observer: str) -> "ObserverErrors":
        """The gain is that of the reported cost, or the raw one where there is no cost."""
        estimates: list[Estimate] = [getattr(flight, observer) for flight in flights]

        def errors(gains: list[Any]) -> list[float]:
            pairs = zip(gains, flights, strict=True)
            return [
                gain_error(K, flight.truth.K) if flight.truth else np.nan for K, flight in pairs
            ]

        return cls(
            errors([(e.cost or e.raw).K for e in estimates]),
            errors([e.raw.K for e in estimates]),
            [e.status for e in estimates],
            sum(not _is_valid(e.raw) for e in estimates),
        )

    @property
    def mean(self) -> float:
        return float(np.mean(self.gain_errors))

    @property
    def variance(self) -> float:
        return float(np.var(self.gain_errors, ddof=1)) if len(self.gain_errors) > 1 else np.nan

    def as_json(self) -> dict[str, Any]:
        return {"mean": self.mean, "variance": self.variance, **vars(self)}


def run_slot(slot: Slot) -> ObservedFlight:
    """For a trial that is already flown, or one on the embedded simulator."""
    if slot.flown:
        return study_log(slot.log)
    report = Flight(slot.config, slot.log, _operator).run()
    is_rhso = slot.config.estimator != "hso"
    return study_log(report.log, report.result.observer if is_rhso else None)


def fly_slot(slot: Slot) -> Path:
    """On the embedded simulator, where the paper's table is not wanted."""
    return Flight(slot.config, slot.log, _operator, only_the_log=True).run().log


def study_log(path: Path, rhso: Estimate | None = None) -> ObservedFlight:
    log = read_log(path)
    ending: dict[str, Any] = (log.own and log.own.ending) or {
        "outcome": "cut short" if log.own else "recorded"
    }
    with single_threaded_maths():
        baseline = _baseline(log)
        hso = _observed(baseline)
        rhso = rhso or _observed(prepare_replay(log, ReplayOptions(estimator="rhso")))
    return ObservedFlight(
        log=path,
        outcome=str(ending.get("outcome")),
        reason=ending.get("reason"),
        truth=baseline.truth,
        rhso=rhso,
        hso=hso,
        by_person=baseline.config.pilot.is_person,
    )


def in_parallel(
    job: Callable[[Any], Done], items: list[Any], workers: int
) -> Iterator[Done | InputError]:
    """Each trial as it ends. An item that is bad input gives its error instead."""
    # Forking a process that has threads is unsafe, and spawn works the same everywhere.
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(min(workers, len(items)), context, _start_worker)
    try:
        for future in as_completed([pool.submit(job, item) for item in items]):
            try:
                yield future.result()
            except InputError as error:
                yield error
    finally:
        pool.shutdown(cancel_futures=True)


def _start_worker() -> None:
    def stop(*_: object) -> None:
        _operator.stop_reason = "the study was interrupted"

    def follow_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, stop)
    threading.Thread(target=follow_parent, daemon=True).start()


def _baseline(log: FlightLog) -> Replay:
    """The RHSO can fly with a smaller stack than the HSO can use."""
    replay = prepare_replay(log, ReplayOptions(estimator="hso"))
    if replay.task.observer.stack_size >= _LEAST_HSO_STACK:
        return replay
    larger = {"stack_size": _LEAST_HSO_STACK}
    return prepare_replay(log, ReplayOptions(estimator="hso", observer=larger))


def _observed(replay: Replay) -> Estimate:
    estimate = replay.learn().result().observer
    assert estimate, "only a pooled result has no observer"
    return estimate


def _is_valid(raw: LqrSolution) -> bool:
    if not (np.isfinite(raw.Q).all() and np.isfinite(raw.R).all()):
        return False
    rounding = 1e-9 * np.abs(raw.Q).max()
    return bool(np.linalg.eigvalsh(raw.R)[0] > 0 and np.linalg.eigvalsh(raw.Q)[0] >= -rounding)
