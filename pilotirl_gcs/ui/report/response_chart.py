"""One axis's measured frequency response, against those of the fitted costs."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...arrays import Array, ComplexArray
from ...pilot_model.law import EXTENDED_COST, PAPER_COST
from ...pilot_model.loop import Loop, LoopFigures
from ...results.result import MeasuredResponse, Result, law_of
from .page import COLOURS, Chart, plain_log_ticks

COLOUR_OF = {PAPER_COST: COLOURS[0], EXTENDED_COST: COLOURS[1]}

# Below this coherence, most of a band's motion is the pilot's own, and its point is drawn hollow.
_TRUSTED_COHERENCE = 0.5
# A fitted curve reaches this factor beyond the measured frequencies.
_CURVE_OVERHANG = 1.5
_CURVE_POINTS = 120
_GUIDE: dict[str, Any] = {"color": "0.45", "linestyle": ":", "linewidth": 1}


def response_chart(result: Result, place: int, response: MeasuredResponse) -> Chart:
    axis = result.axes[place]
    figures = axis.loop if axis.loop and math.isfinite(axis.loop.crossover_hz) else None
    caption = (
        "Left: the position's response to the excitation, which the cost is fitted to. Right: the "
        "same data as the open loop of pilot and plant. Coherence is the share of the motion that "
        "the excitation and the targets cause. "
    )
    if not axis.ratio:
        caption += "No cost is given on this axis, so no fit is drawn."
    elif figures:
        caption += "Crossover and phase margin are those of the reported cost."
        if not response.frequency_hz[0] <= figures.crossover_hz <= response.frequency_hz[-1]:
            caption += " They lie outside the measured frequencies, so they rest on the fit."
    return Chart(
        f"response-{place + 1}",
        f"Frequency response: {axis.name}",
        caption,
        partial(_draw, result, place, response, figures),
        5.0,
    )


def _draw(
    result: Result,
    place: int,
    response: MeasuredResponse,
    figures: LoopFigures | None,
    figure: Figure,
) -> None:
    closed, opened = figure.subplots(3, 2, sharex=True, height_ratios=[3, 3, 2]).T
    subsystem = next(each for each in result.plant.subsystems() if place in each.axes)
    own = subsystem.axes.tolist().index(place)

    def plant(hertz: Array) -> ComplexArray:
        return subsystem.response(2j * np.pi * hertz)[:, subsystem.weighted[own], own]

    hertz, fits = _curve_hz(response), {}
    for costs in ([a.paper for a in result.axes], [a.extended for a in result.axes]):
        if law := law_of(subsystem, costs):
            fits[law.name] = Loop.of(law).position_per_excitation(2j * np.pi * hertz)[:, own]
    _bode(response, response.measured, fits, closed)
    # The closed loop is plant / (1 + L).
    loops: dict[str, ComplexArray] = {name: plant(hertz) / fit - 1 for name, fit in fits.items()}
    _bode(response, plant(response.frequency_hz) / response.measured - 1, loops, opened)
    opened[0].axhline(1, **_GUIDE)
    opened[1].axhline(-180, **_GUIDE)
    if figures:
        _mark_margin(figures, opened[0], opened[1])

    _points(closed[2], response, response.coherence)
    closed[0].set(title="excitation to position", ylabel="gain", xscale="log")
    closed[1].set(ylabel="phase (deg)")
    closed[2].set(ylabel="coherence", ylim=(0, 1.08), xlabel="frequency (Hz)")
    opened[0].set(title="open loop")
    opened[1].set(xlabel="frequency (Hz)")
    opened[1].tick_params(labelbottom=True)
    for scale in (closed[2].xaxis, closed[0].yaxis, opened[0].yaxis):
        plain_log_ticks(scale)
    opened[2].axis("off")
    opened[2].legend(*closed[0].get_legend_handles_labels(), loc="center left")


def _bode(
    response: MeasuredResponse, measured: ComplexArray, fits: dict[str, ComplexArray], panels: Any
) -> None:
    """A phase is known only to whole turns. The measured one is drawn nearest the last fit's."""
    gain, phase = panels[:2]
    gain.set_yscale("log")
    hertz, expected = _curve_hz(response), np.full(len(measured), -90.0)
    for name, fit in fits.items():
        degrees = np.degrees(np.unwrap(np.angle(fit)))
        # Integrators start a loop near -180°, where `angle` could as well give +180°.
        degrees += _nearest_turn(degrees[:1], -90.0) - degrees[0]
        gain.plot(hertz, np.abs(fit), color=COLOUR_OF[name], lw=1.5, label=name)
        phase.plot(hertz, degrees, color=COLOUR_OF[name], lw=1.5)
        expected = np.interp(np.log(response.frequency_hz), np.log(hertz), degrees)
    _points(gain, response, np.abs(measured))
    _points(phase, response, _nearest_turn(np.angle(measured, deg=True), expected))


def _points(panel: Any, response: MeasuredResponse, values: Array) -> None:
    trusted = response.coherence >= _TRUSTED_COHERENCE
    for shown, edge, fill, label in (
        (trusted, "black", "black", "measured"),
        (~trusted, "0.5", "none", f"measured, coherence under {_TRUSTED_COHERENCE:g}"),
    ):
        if shown.any():
            hertz = response.frequency_hz[shown]
            panel.plot(hertz, values[shown], "o", ms=3.5, mec=edge, mfc=fill, label=label)


def _mark_margin(figures: LoopFigures, gain: Any, phase: Any) -> None:
    hertz, margin = figures.crossover_hz, figures.phase_margin_deg
    gain.axvline(hertz, **_GUIDE)
    phase.plot([hertz, hertz], [-180, margin - 180], color=COLOURS[2], lw=2.5)
    for panel, text in (
        (gain, f"crossover {hertz:.2g} Hz"),
        (phase, f"phase margin {margin:.0f}°"),
    ):
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        panel.text(0.02, 0.04, text, transform=panel.transAxes, bbox=backing)


def _curve_hz(response: MeasuredResponse) -> Array:
    low, high = response.frequency_hz.min(), response.frequency_hz.max()
    return np.geomspace(low / _CURVE_OVERHANG, high * _CURVE_OVERHANG, _CURVE_POINTS)


def _nearest_turn(degrees: Array, near: Array | float) -> Array:
    return np.asarray(degrees - 360 * np.round((degrees - near) / 360))
