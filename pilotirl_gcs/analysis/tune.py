"""tune-gains as one job: logs in, a fitted aircraft and its margins out."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ..logs.flight_log import Span
from ..logs.reading import read_log
from ..logs.stretches import WHOLE_LOG
from ..model.axis_cost import PAPER_Q, PAPER_R, solve_axis_cost
from ..model.closed_loop import Margins, closed_loops
from ..model.quadcopter import QuadcopterModel
from ..model.state import AXES, SETPOINT_PERIOD_S
from ..tuning.aircraft import StructureFit, Tuning, tune
from ..tuning.free_run import Segment
from .segments import tuning_segments


@dataclass(frozen=True)
class LogUse:
    log: str
    role: str
    command_source: str
    usable_s: float


@dataclass(frozen=True)
class TuningJob:
    tuning: Tuning
    uses: list[LogUse]
    margins: dict[str, Margins]
    """Of the paper's cost, designed on the fitted model."""
    margins_before: dict[str, Margins]
    """Of the same cost designed on the model as it was, and flown on the fitted aircraft."""

    def as_json(self) -> dict[str, Any]:
        t = self.tuning

        def scores(fit: StructureFit) -> dict[str, Any]:
            return {"fit": fit.fit, "validation_fit": fit.validation_fit}

        def doubts(fit: StructureFit) -> dict[str, Any]:
            undetermined = [name for name, width in fit.half_widths.items() if width is None]
            return {"uncertainty": fit.half_widths, "undetermined": undetermined}

        return {
            "model": asdict(t.model),
            **scores(t.paper),
            **doubts(t.paper),
            "before": scores(t.unfitted),
            "px4": {**asdict(t.px4_loops), **scores(t.px4), **doubts(t.px4)},
            "margins": {axis: asdict(m) for axis, m in self.margins.items()},
            "margins_before": {axis: asdict(m) for axis, m in self.margins_before.items()},
            "logs": [asdict(use) for use in self.uses],
            "objection": t.objection(),
        }


def tune_on_logs(
    logs: list[Path], validation: Path | None, window: Span, before: QuadcopterModel
) -> TuningJob:
    uses = []

    def segments(path: Path, role: str, span: Span) -> list[Segment]:
        found, usable = tuning_segments(read_log(path), span)
        uses.append(LogUse(str(path), role, usable.source.name, usable.duration_s))
        return found

    fitted = [segment for path in logs for segment in segments(path, "fit", window)]
    tuning = tune(
        before, fitted, segments(validation, "validation", WHOLE_LOG) if validation else []
    )

    def margins(design: QuadcopterModel) -> dict[str, Margins]:
        K = solve_axis_cost(design, PAPER_Q, PAPER_R).K
        loops = closed_loops(tuning.model, K, SETPOINT_PERIOD_S / 2)
        return {axis: loop.margins() for axis, loop in zip(AXES, loops, strict=True)}

    return TuningJob(tuning, uses, margins(tuning.model), margins(before))
