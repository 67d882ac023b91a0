"""One axis's measured frequency response, against those of the fitted costs."""

import math
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ...arrays import Array, ComplexArray
from ...learning.pilot_estimate import AxisResult, FrequencyResponse
from .page import COLOURS, Chart, plain_log_ticks

PAPER, EXTENDED = "the paper's cost", "the extended cost"
COLOUR_OF = {PAPER: COLOURS[0], EXTENDED: COLOURS[1]}

# Below this coherence, most of a band's motion is the pilot's own, and its point is drawn hollow.
_TRUSTED_COHERENCE = 0.5
_GUIDE: dict[str, Any] = {"color": "0.45", "linestyle": ":", "linewidth": 1}


def response_chart(number: int, axis: AxisResult, response: FrequencyResponse) -> Chart:
    caption = (
        "Left: the position's response to the excitation, which the cost is fitted to. Right: the "
        "same data as the open loop of pilot and plant. Coherence is the share of the motion that "
        "the excitation and the targets cause. "
    )
    if not axis.ratio:
        caption += "No cost is given on this axis, so no fit is drawn."
    elif _has_crossover(axis):
        caption += "Crossover and phase margin are those of the reported cost."
        if not response.frequency_hz[0] <= (axis.crossover_hz or 0) <= response.frequency_hz[-1]:
            caption += " They lie outside the measured frequencies, so they rest on the fit."
    return Chart(
        f"response-{number}",
        f"Frequency response: {axis.name}",
        caption,
        partial(_draw, axis, response),
        5.0,
    )


def _has_crossover(axis: AxisResult) -> bool:
    return axis.crossover_hz is not None and math.isfinite(axis.crossover_hz)


def _draw(axis: AxisResult, response: FrequencyResponse, figure: Figure) -> None:
    closed, opened = figure.subplots(3, 2, sharex=True, height_ratios=[3, 3, 2]).T
    fits = {}
    if axis.ratio:
        fits[PAPER] = response.paper
    if axis.extended:
        fits[EXTENDED] = response.extended
    _bode(response, response.measured, fits, closed)
    # The closed loop is plant / (1 + L).
    plant = _at_bands(response, np.abs(response.plant)) * np.exp(
        1j * _at_bands(response, np.unwrap(np.angle(response.plant)))
    )
    loops: dict[str, ComplexArray] = {name: response.plant / fit - 1 for name, fit in fits.items()}
    _bode(response, plant / response.measured - 1, loops, opened)
    opened[0].axhline(1, **_GUIDE)
    opened[1].axhline(-180, **_GUIDE)
    if _has_crossover(axis):
        _mark_margin(axis, opened[0], opened[1])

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
    response: FrequencyResponse, measured: ComplexArray, fits: dict[str, ComplexArray], panels: Any
) -> None:
    """A phase is known only to whole turns. The measured one is drawn nearest the last fit's."""
    gain, phase = panels[:2]
    gain.set_yscale("log")
    expected = np.full(len(measured), -90.0)
    for name, fit in fits.items():
        degrees = np.degrees(np.unwrap(np.angle(fit)))
        # Integrators start a loop near -180°, where `angle` could as well give +180°.
        degrees += _nearest_turn(degrees[:1], -90.0) - degrees[0]
        gain.plot(response.curve_hz, np.abs(fit), color=COLOUR_OF[name], lw=1.5, label=name)
        phase.plot(response.curve_hz, degrees, color=COLOUR_OF[name], lw=1.5)
        expected = _at_bands(response, degrees)
    _points(gain, response, np.abs(measured))
    _points(phase, response, _nearest_turn(np.angle(measured, deg=True), expected))


def _points(panel: Any, response: FrequencyResponse, values: Array) -> None:
    trusted = response.coherence >= _TRUSTED_COHERENCE
    for shown, edge, fill, label in (
        (trusted, "black", "black", "measured"),
        (~trusted, "0.5", "none", f"measured, coherence under {_TRUSTED_COHERENCE:g}"),
    ):
        if shown.any():
            hertz = response.frequency_hz[shown]
            panel.plot(hertz, values[shown], "o", ms=3.5, mec=edge, mfc=fill, label=label)


def _mark_margin(axis: AxisResult, gain: Any, phase: Any) -> None:
    hertz, margin = axis.crossover_hz, axis.phase_margin_deg or 0.0
    gain.axvline(hertz, **_GUIDE)
    phase.plot([hertz, hertz], [-180, margin - 180], color=COLOURS[2], lw=2.5)
    for panel, text in (
        (gain, f"crossover {hertz:.2g} Hz"),
        (phase, f"phase margin {margin:.0f}°"),
    ):
        backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.8, "pad": 1}
        panel.text(0.02, 0.04, text, transform=panel.transAxes, bbox=backing)


def _at_bands(response: FrequencyResponse, curve: Array) -> Array:
    return np.asarray(np.interp(np.log(response.frequency_hz), np.log(response.curve_hz), curve))


def _nearest_turn(degrees: Array, near: Array | float) -> Array:
    return np.asarray(degrees - 360 * np.round((degrees - near) / 360))
