"""Where a flight's samples go: to the log at once, and to the learner."""

from typing import Any

from .. import __version__
from ..arrays import Array
from ..config.loading import recorded
from ..config.schema import Config
from ..logs.tlog import records
from ..logs.tlog.writer import TlogWriter
from ..model.state import Sample
from .learner_thread import QUARANTINE_S, LearnerThread
from .path_flight import PathFlight


class Recorder:
    def __init__(
        self, config: Config, log: TlogWriter, learner: LearnerThread, path: PathFlight | None
    ) -> None:
        self._log, self._learner = log, learner
        self._records = records.RecordEncoder()
        header = {
            "format_version": records.FLIGHT_FORMAT,
            "pilotirl": __version__,
            "config": recorded(config),
            **(path.recorded() if path else {}),
        }
        self._latest_s: float | None = None
        for _ in range(2):
            self._document(0.0, records.HEADER, header)

    def add(self, now_s: float, sample: Sample, sticks: Array | None = None) -> None:
        self._log.write(now_s, self._records.sample(sample))
        if sticks is not None:
            self._log.write(now_s, self._records.sticks(sample.time_s, sticks))
        self._learner.add(sample)
        self._latest_s = sample.time_s

    def discard_recent(self, now_s: float) -> None:
        """Replay drops exactly the samples that the learner never got."""
        if self._latest_s is not None:
            since_s = self._latest_s - QUARANTINE_S
            self._log.write(now_s, self._records.discard(since_s))
            self._learner.discard_since(since_s)
            self._latest_s = None

    def end(self, now_s: float, ending: dict[str, Any]) -> None:
        self._document(now_s, records.ENDING, ending)

    def _document(self, now_s: float, kind: int, content: dict[str, Any]) -> None:
        for frame in self._records.document(kind, content):
            self._log.write(now_s, frame)
