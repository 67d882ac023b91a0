"""What `tune-gains` found, and how far to trust it."""

from ..analysis.tune import TuningJob
from ..model.closed_loop import Margins
from ..model.state import AXES, RATE_NAMES
from .blocks import Block, Grid, Line, number

_PX4_GAINS = ("xy_vel_p", "xy_vel_i", "xy_vel_d", "z_vel_p", "z_vel_i")


def tuning_blocks(job: TuningJob) -> list[Block]:
    t = job.tuning
    headline = Line("The model fits.", "good")
    if objection := t.objection():
        advice = "Fly identify.yaml, which moves every axis, and fit its log."
        headline = Line(f"Poor fit: {objection}. {advice}", "bad")
    blocks: list[Block] = [headline]
    for scored, trouble in (
        (t.paper.fit, "the fitted data, so its gains are kept and its margins are guesses"),
        (t.paper.validation_fit, "the validation data, so its fit is unchecked"),
    ):
        if not objection and (idle := [name for name, score in scored.items() if score is None]):
            blocks.append(Line(f"Warning: {', '.join(idle)} did not move in {trouble}.", "warn"))
    blocks += [
        Line(f"{use.role.capitalize()}: {use.log}, {use.usable_s:.0f} s of {use.command_source}.")
        for use in job.uses
    ]
    if job.uses[-1].role != "validation":
        blocks.append(Line("Validation: the last 30 %, held out of the fit."))
    scores = {
        "before": t.unfitted.validation_fit,
        "after: the paper's structure": t.paper.validation_fit,
        "after: PX4's structure": t.px4.validation_fit,
    }
    blocks.append(
        Grid(
            ["fit on validation data", *RATE_NAMES],
            [
                [name, *(number(s, ".0f", "%") for s in fit.values())]
                for name, fit in scores.items()
            ],
        )
    )
    rows: list[list[str | Line]] = [
        [name, number(getattr(t.before, name)), number(getattr(t.model, name)), _doubt(width)]
        for name, width in t.paper.half_widths.items()
    ]
    rows += [
        [f"px4.{name}", "", number(getattr(t.px4_loops, name)), _doubt(t.px4.half_widths[name])]
        for name in _PX4_GAINS
    ]
    return [
        *blocks,
        Grid(["parameter", "before", "after", "95 %"], rows),
        Line(
            "The paper's cost on this aircraft, with gain and delay margins from "
            f"{'PX4' if t.model.px4 else 'the paper'}'s structure:"
        ),
        Grid(
            ["axis", "designed on the old model", "designed on the fitted model"],
            [[a, _margins(job.margins_before[a]), _margins(job.margins[a])] for a in AXES],
        ),
    ]


def _doubt(half_width: float | None) -> Line:
    return (
        Line("not determined: kept", "warn") if half_width is None else Line(f"± {half_width:.2g}")
    )


def _margins(margins: Margins) -> Line:
    if not margins.stable:
        return Line("unstable", "bad")
    return Line(f"{margins.gain_margin:.1f}x, {margins.delay_margin_s:.2f} s")
