"""Fitting the paper's structure and PX4's own to a flight, and saying how far to trust them."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.px4_loops import Px4Loops
from ..model.quadcopter import GAINS, QuadcopterModel
from ..model.state import RATE_NAMES
from .free_run import WARM_UP, Segment, fit_percent
from .parameter_fit import Group, Model, Parameter, fit_group

Scores = dict[str, float | None]

POOR_FIT_PERCENT = 40.0
_HELD_OUT_SHARE = 0.3
# PX4's structure has more parameters. It must not predict worse to earn its place.
_PX4_HANDICAP_PERCENT = 2.0


def _delay(name: str) -> Parameter:
    return Parameter(name, 0, 0.6, 0.05, resolution=0.06)


_X, _Y, _XY, _Z, _YAW = (0,), (1,), (0, 1), (2,), (3,)
_PX4 = (
    Group(
        _XY,
        dict.fromkeys(
            [
                Parameter("xy_vel_p", 0.05, 30, 1.8),
                Parameter("xy_vel_i", 1e-3, 10, 0.4, resolution=0.3),
                Parameter("xy_vel_d", 0, 3, 0.2, resolution=0.2),
                Parameter("attitude_rad_s", 1, 100, 10),
                Parameter("attitude_damping", 0.1, 5, 0.8),
                Parameter("drag_xy_per_s", 0, 5, 0.3, resolution=0.3),
                _delay("delay_xy_s"),
            ],
            _XY,
        ),
    ),
    *(
        Group(
            axes,
            dict.fromkeys(
                [
                    Parameter(f"{loop}_p", 0.1, 200, 4),
                    Parameter(f"{loop}_i", 1e-3, 50, 2, resolution=2),
                    Parameter(lag, 1e-3, 1, 0.05, resolution=0.05),
                    Parameter(f"drag_{axis}_per_s", 0, 20, 0.3, resolution=1),
                    _delay(f"delay_{axis}_s"),
                ],
                axes,
            ),
        )
        for axes, axis, loop, lag in (
            (_Z, "z", "z_vel", "thrust_lag_s"),
            (_YAW, "yaw", "yaw_rate", "yaw_lag_s"),
        )
    ),
)


def _paper_groups(m: QuadcopterModel) -> tuple[Group, ...]:
    """Gains and inertias appear only as products, so the bounds follow the inertias."""

    def gain(name: str, unit: float, guess: float) -> Parameter:
        return Parameter(name, guess * unit / 30, guess * unit * 60, guess * unit)

    def drag(name: str) -> Parameter:
        return Parameter(name, 0, 5 * m.mass, 0.3 * m.mass, resolution=0.3 * m.mass)

    roll, pitch = m.ixx / m.arm_length, m.iyy / m.arm_length
    x = [Parameter("kp11", -60, -0.05, -2), gain("kp22", pitch, 80), gain("kd2", pitch, 12)]
    y = [Parameter("kp12", -60, -0.05, -2), gain("kp21", roll, 80), gain("kd1", roll, 12)]
    horizontal = dict.fromkeys([*x, _delay("delay_x_s")], _X) | {drag("drag_xy"): _XY}
    return (
        Group(_XY, horizontal | dict.fromkeys([*y, _delay("delay_y_s")], _Y)),
        Group(_Z, dict.fromkeys([gain("kp13", 1, 4), drag("drag_z"), _delay("delay_z_s")], _Z)),
        Group(_YAW, dict.fromkeys([gain("kd3", m.izz, 5), _delay("delay_yaw_s")], _YAW)),
    )


@dataclass(frozen=True)
class StructureFit:
    half_widths: dict[str, float | None]
    fit: Scores
    validation_fit: Scores


@dataclass(frozen=True)
class Tuning:
    before: QuadcopterModel
    model: QuadcopterModel
    """It carries `px4_loops` only where they predict at least as well."""
    px4_loops: Px4Loops
    unfitted: StructureFit
    paper: StructureFit
    px4: StructureFit
    fitted: list[Segment]
    validation: list[Segment]

    def objection(self) -> str | None:
        """Why nobody should fly on this model, if there is a reason."""
        if all(self.paper.half_widths[gain] is None for gain in GAINS):
            return "the flight determines no gain"
        if all(score is None for score in self.paper.validation_fit.values()):
            return "nothing moves in the validation data, so the fit cannot be checked"
        for axis, name in enumerate(RATE_NAMES):
            scores = [self.paper.fit[name], self.paper.validation_fit[name]]
            lowest = min((score for score in scores if score is not None), default=100)
            if lowest < POOR_FIT_PERCENT:
                return f"the fit of {name} is {lowest:.0f} %, under {POOR_FIT_PERCENT:.0f} %"
            if not self.model.response(axis).is_stable():
                return f"the fitted {name} loop is unstable"
        return None


def tune(before: QuadcopterModel, fitted: list[Segment], validation: list[Segment]) -> Tuning:
    """With no `validation`, the end of `fitted` is held out for it."""
    if not validation:
        fitted, validation = _hold_out(fitted)

    def fit_all(model: Model, groups: tuple[Group, ...]) -> tuple[Model, StructureFit]:
        half_widths: dict[str, float | None] = {}
        for group in groups:
            model, widths = fit_group(model, group, fitted)
            half_widths |= widths
        return model, StructureFit(half_widths, _score(model, fitted), _score(model, validation))

    model, paper = fit_all(before, _paper_groups(before))
    loops, px4 = fit_all(before.px4 or Px4Loops(), _PX4)
    px4_is_fit = all(loops.response(axis).is_stable() for axis in range(4)) and all(
        (px4.validation_fit[name] or 0) >= (score or 0) - _PX4_HANDICAP_PERCENT
        for name, score in paper.validation_fit.items()
    )
    model = replace(model, px4=loops if px4_is_fit else None)
    return Tuning(before, model, loops, fit_all(before, ())[1], paper, px4, fitted, validation)


def _score(model: QuadcopterModel | Px4Loops, segments: list[Segment]) -> Scores:
    return {name: fit_percent(segments, i, model.response(i)) for i, name in enumerate(RATE_NAMES)}


def _hold_out(segments: list[Segment]) -> tuple[list[Segment], list[Segment]]:
    """The held-out part warms up on the end of the fitted one, so no scored row is shared."""
    scored = np.cumsum([len(segment) - WARM_UP for segment in segments])
    cut = round(scored[-1] * (1 - _HELD_OUT_SHARE))
    index = int(np.searchsorted(scored, cut))
    split = segments[index]
    row = len(split) - int(scored[index] - cut)
    parts = (
        [*segments[:index], split.part(slice(row))],
        [split.part(slice(row - WARM_UP, None)), *segments[index + 1 :]],
    )
    fitted, held_out = ([s for s in part if len(s) > WARM_UP + 10] for part in parts)
    return fitted, held_out
