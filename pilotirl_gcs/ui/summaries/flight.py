"""Preflight's table, and how a flight ended."""

from ...flight.preflight.check import Check
from ...flight.session import FlightReport
from .blocks import Block, Grid, Line, Tone, sentence

_TONES: dict[str, Tone] = {"pass": "good", "warn": "warn", "fail": "bad"}


def checks_blocks(checks: list[Check]) -> list[Block]:
    rows: list[list[str | Line]] = []
    for check in checks:
        rows.append([Line(check.level, _TONES[check.level]), check.name, check.detail])
        if check.fix:
            rows.append(["", "", Line(f"Fix: {sentence(check.fix)}", "warn")])
    return [Grid(["", "check", "finding"], rows)] if rows else []


def ending_blocks(report: FlightReport, simulated: bool) -> list[Block]:
    outcome, reason = report.ending.outcome, report.ending.reason
    said = sentence(f"flight {outcome}" + (f": {reason}" if reason else ""))
    blocks: list[Block] = [Line(said, "good" if outcome == "completed" else "bad")]
    if not report.disarmed:
        blocks.append(Line("The vehicle was still armed when last heard.", "bad"))
    if outcome != "refused":
        state = "Disarmed. " if report.disarmed else ""
        clock = " of simulated time" if simulated else ""
        blocks.append(
            Line(f"{state}Worst gap between setpoints: {1000 * report.worst_gap_s:.0f} ms{clock}.")
        )
    return [*blocks, Line(f"Log: {report.log}")]
