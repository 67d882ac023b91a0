"""What `tune-gains` found, and how far to trust it."""

from ...analysis.tune import PX4_GAINS, TuningJob
from ...model.state import AXES, RATE_NAMES
from ...pilot_model.loop import Margins
from ...tuning.aircraft import Tuning
from .blocks import Block, Grid, Line, number, sentence

_ADVICE = "Fly identify.yaml, or move every stick briskly for a minute in calm air, and fit that."


def tuning_blocks(job: TuningJob) -> list[Block]:
    t = job.tuning
    blocks: list[Block] = [_headline(t)]
    blocks += [Line(sentence(f"Warning: {warning}"), "warn") for warning in job.warnings()]
    for use in job.uses:
        source = f"{use.usable_s:.0f} s of {use.command_source}"
        blocks.append(Line(f"{use.role.capitalize()}: {use.log}, {source}."))
        blocks += [Line(sentence(f"Note: {note}"), "quiet") for note in use.notes]
    if not any(t.fitted):
        return blocks
    if job.uses[-1].role != "validation":
        blocks.append(Line("Validation: the end of the flight, held out of the fit."))
    structure = "PX4's" if t.model.px4 else "the paper's"
    return [
        *blocks,
        _scores(t),
        _parameters(job),
        Line(
            "The paper's cost on this aircraft, with gain and delay margins from "
            f"{structure} structure:"
        ),
        Grid(
            ["axis", "designed on the old model", "designed on the fitted model"],
            [[a, _margins(job.margins_before[a]), _margins(job.margins[a])] for a in AXES],
        ),
    ]


def _headline(tuning: Tuning) -> Line:
    if refusal := tuning.refusal():
        return Line(f"Poor fit: {refusal}. {_ADVICE}", "bad")
    if tuning.undetermined:
        fitted = [axis for axis in AXES if axis not in tuning.undetermined]
        return Line(f"The model fits in {', '.join(fitted)} only. For the rest: {_ADVICE}", "warn")
    return Line("The model fits.", "good")


def _scores(tuning: Tuning) -> Grid:
    scores = {
        "before": tuning.unfitted.validation_fit,
        "after: the paper's structure": tuning.paper.validation_fit,
        "after: PX4's structure": tuning.px4.validation_fit,
    }
    return Grid(
        ["fit on validation data", *RATE_NAMES],
        [[name, *(number(s, ".0f", "%") for s in fit.values())] for name, fit in scores.items()],
    )


def _parameters(job: TuningJob) -> Grid:
    t, logged = job.tuning, job.logged_gains
    rows: list[list[str | Line]] = [
        [name, number(getattr(t.before, name)), number(getattr(t.model, name)), _doubt(width), ""]
        for name, width in t.paper.half_widths.items()
    ]
    for name in PX4_GAINS:
        fitted, doubt = number(getattr(t.px4_loops, name)), _doubt(t.px4.half_widths[name])
        rows.append([f"px4.{name}", "", fitted, doubt, number(logged.get(name))])
    headings = ["parameter", "before", "after", "95 %", "PX4's own"]
    return Grid(headings, rows) if logged else Grid(headings[:-1], [row[:-1] for row in rows])


def _doubt(half_width: float | None) -> Line:
    return (
        Line("not determined: kept", "warn") if half_width is None else Line(f"± {half_width:.2g}")
    )


def _margins(margins: Margins | None) -> Line:
    if margins is None:
        return Line("not determined", "quiet")
    if not margins.stable:
        return Line("unstable", "bad")
    return Line(f"{margins.gain_margin:.1f}x, {margins.delay_margin_s:.2f} s")
