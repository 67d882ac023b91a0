"""What was learned, in the words that a researcher would quote."""

import math

from ..learning.result import AxisResult, Result
from ..learning.status import Status
from ..model.lqr import LqrSolution
from ..model.state import AXES, POSE_UNITS, RATE_UNITS
from .blocks import Block, Grid, Line, number, sentence

_NAMES = {"rhso": "RHSO", "hso": "HSO", "likelihood": "likelihood estimator"}
_VERDICTS = {
    Status.NOT_ENOUGH_DATA: "undetermined",
    Status.POOR_FIT: "poor fit",
    Status.DIVERGED: "diverged",
}
_ADVICE = {
    Status.NOT_ENOUGH_DATA: "Fly longer, with excitation or a series of targets on every axis.",
    Status.POOR_FIT: "Check --model and --target, or narrow --start and --end to one steady task.",
    Status.DIVERGED: "The default estimator is regularised against this.",
}


def result_blocks(result: Result, truth: LqrSolution | None) -> list[Block]:
    if not result.samples:
        warnings = [Line(f"Warning: {warning}", "warn") for warning in result.warnings]
        return [Line(f"No cost ({result.status}): there are no samples.", "bad"), *warnings]
    blocks: list[Block] = [
        _headline(result),
        Line(
            f"Estimator: the {_NAMES[result.estimator]}, because {result.estimator_reason}. "
            f"Data: {result.duration_s:.0f} s."
        ),
    ]
    if any(axis.ratio for axis in result.axes):
        blocks.append(_worth_table(result))
    if any(axis.fit_percent is not None for axis in result.axes):
        blocks.append(_fit_table(result))
    by_reason: dict[tuple[str, str], list[str]] = {}
    for name, axis in zip(AXES, result.axes, strict=True):
        if axis.reason:
            verdict = _VERDICTS.get(axis.status, "no ratio")
            by_reason.setdefault((verdict, axis.reason), []).append(name)
    blocks += [Line(f"{', '.join(a)}: {v}: {why}") for (v, why), a in by_reason.items()]
    blocks += _details(result, truth)
    blocks += [Line(f"Warning: {warning}", "warn") for warning in result.all_warnings()]
    return blocks


def _headline(result: Result) -> Line:
    if result.status != Status.CONVERGED:
        some = "No whole cost" if any(axis.ratio for axis in result.axes) else "No cost"
        return Line(f"{some} ({result.status}). {_ADVICE[result.status]}", "bad")
    since = "" if result.converged_at_s is None else f" after {result.converged_at_s:.1f} s"
    return Line(f"Learned the pilot's cost (converged{since}).", "good")


def _interval(interval: tuple[float, float] | None) -> str:
    return f"{interval[0]:.3g} to {interval[1]:.3g}" if interval else "-"


def _worth_table(result: Result) -> Grid:
    exact = result.estimator != "likelihood"
    has_velocity = any(axis.velocity_ratio is not None for axis in result.axes)

    def row(index: int, axis: AxisResult) -> list[str | Line]:
        if not axis.ratio:
            return [AXES[index], Line(_VERDICTS.get(axis.status, "-"), "warn")]
        worth = f"{math.sqrt(axis.ratio):.3g} {RATE_UNITS[index]}"
        velocity = number(axis.velocity_ratio) + f" ({_interval(axis.velocity_interval)})" * (
            not exact
        )
        return [
            AXES[index],
            number(axis.ratio, ".6g" if exact else ".3g"),
            *[_interval(axis.interval)] * (not exact),
            f"1 {POSE_UNITS[index]} of error = {worth} of command",
            number(axis.bandwidth_hz, ".2f", "Hz"),
            *[velocity] * has_velocity,
        ]

    headings = ["axis", "q/r", *["95 %"] * (not exact), "equal in cost", "bandwidth"]
    return Grid(
        headings + ["q_velocity/r"] * has_velocity, [row(*pair) for pair in enumerate(result.axes)]
    )


def _fit_table(result: Result) -> Grid:
    return Grid(
        ["axis", "held-out fit: LQR", "any linear feedback", "noise rms", "noise memory"],
        [
            [
                name,
                number(axis.fit_percent, ".0f", "%"),
                number(axis.free_fit_percent, ".0f", "%"),
                number(axis.noise_std, ".2g", unit),
                number(axis.noise_tau_s, ".2f", "s"),
            ]
            for name, unit, axis in zip(AXES, RATE_UNITS, result.axes, strict=True)
        ],
    )


def _details(result: Result, truth: LqrSolution | None) -> list[Block]:
    lines = []
    if result.estimator == "likelihood" and result.delay_s is not None:
        lines.append(
            f"reaction delay: {result.delay_s:.2f} s ({_interval(result.delay_interval_s)} s)"
        )
    if result.target_estimated and result.delay_s is not None:
        t = result.target
        lines.append(
            f"estimated target: ({t.x:.2f}, {t.y:.2f}, {t.z:.2f}) m, heading {t.yaw:.2f} rad"
        )
    if (error := result.gain_error(truth)) is not None:
        caveat = ". That tests the observer, not the aircraft's model" * (
            result.estimator == "rhso"
        )
        lines.append(f"gain error against the true pilot: {error:.2g}{caveat}")
    return [Line(sentence(line)) for line in lines]
