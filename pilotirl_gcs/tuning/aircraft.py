"""Fitting the paper's structure and PX4's own to a flight, and saying how far to trust them."""

from dataclasses import dataclass, replace

from ..model.quadcopter import MAIN_GAINS, Px4Loops, QuadcopterModel
from ..model.state import AXES, RATE_NAMES
from .free_run import Segment, fit_percent
from .parameter_fit import Group, fit_group
from .structures import PX4_GROUPS, paper_groups
from .validation import (
    HARDLY_MOVED,
    NOT_COMMANDED,
    POOR_FIT_PERCENT,
    ByAxis,
    checks_nothing,
    commanded,
    exercising,
    hold_out,
    is_poor,
    why_undetermined,
)

Scores = dict[str, float | None]
HalfWidths = dict[str, float | None]

# PX4's structure has more parameters. It must not predict worse to earn its place.
_PX4_HANDICAP_PERCENT = 2.0
_ALL_AXES = range(len(AXES))


@dataclass(frozen=True)
class StructureFit:
    half_widths: HalfWidths
    fit: Scores
    validation_fit: Scores

    def score(self, name: str) -> float:
        """The score on validation data, or failing that on the fitted data."""
        validated = self.validation_fit[name]
        return (self.fit[name] or 0.0) if validated is None else validated


@dataclass(frozen=True)
class Tuning:
    before: QuadcopterModel
    model: QuadcopterModel
    """It carries `px4_loops` only where they predict at least as well."""
    px4_loops: Px4Loops
    unfitted: StructureFit
    paper: StructureFit
    px4: StructureFit
    fitted: ByAxis
    validation: ByAxis
    undetermined: dict[str, str]
    """The axes that this flight left as they were, and why."""

    def refusal(self) -> str | None:
        """Why nobody should fly on this model, if there is a reason."""
        for axis, (name, score) in enumerate(self.paper.validation_fit.items()):
            if is_poor(score):
                return f"the fit of {name} is {score:.0f} %, under {POOR_FIT_PERCENT:.0f} %"
            if self.fitted[axis] and not self.model.response(axis).is_stable():
                return f"the fitted {name} loop is unstable"
        if not any(self.fitted):
            return "the flight determines no gain, so validation has nothing to check"
        if not any(self.validation):
            return "too little moves in the validation data, so the fit cannot be checked"
        return None


def tune(before: QuadcopterModel, flown: list[Segment], checking: list[Segment]) -> Tuning:
    """With nothing in `checking`, the end of `flown` is held out for validation."""
    fitted, validation = _by_axis(flown, checking)
    reasons = {
        axis: HARDLY_MOVED if commanded(flown, axis) else NOT_COMMANDED
        for axis in _ALL_AXES
        if not fitted[axis]
    }
    model, paper_widths = before, HalfWidths()
    for group in paper_groups(before):
        model, widths, given_up = _fit_determined_axes(model, group, fitted, validation)
        paper_widths |= widths
        reasons |= given_up
    for axis in _ALL_AXES:
        if axis in reasons:
            fitted[axis], validation[axis] = [], []
        elif checks_nothing(fitted[axis], validation[axis], axis, model.response(axis)):
            validation[axis] = []
    loops, px4_widths = before.px4 or Px4Loops(), HalfWidths()
    for group in PX4_GROUPS:
        loops, widths = fit_group(loops, group, fitted)
        px4_widths |= widths

    def scored(structure: QuadcopterModel | Px4Loops, widths: HalfWidths) -> StructureFit:
        return StructureFit(widths, _score(structure, fitted), _score(structure, validation))

    paper, px4 = scored(model, paper_widths), scored(loops, px4_widths)
    undetermined = {AXES[axis]: reason for axis, reason in sorted(reasons.items())}
    never_fitted = tuple(name for name in undetermined if not _was_fitted(before, name))
    # Round figures for PX4's structure must not displace an earlier fit of the paper's.
    displaces = not before.px4 and len(never_fitted) < len(undetermined)
    carried = loops if _earns_its_place(loops, px4, paper) and not displaces else None
    model = replace(model, px4=carried, undetermined_axes=never_fitted)  # type: ignore[arg-type]
    return Tuning(
        before, model, loops, scored(before, {}), paper, px4, fitted, validation, undetermined
    )


def _by_axis(flown: list[Segment], checking: list[Segment]) -> tuple[ByAxis, ByAxis]:
    fitted, validation = [], []
    for axis in _ALL_AXES:
        to_fit, to_check = exercising(flown, axis), checking
        if not checking:
            to_fit, to_check = hold_out(to_fit, axis)
        fitted.append(exercising(to_fit, axis))
        validation.append(exercising(to_check, axis))
    return fitted, validation


def _fit_determined_axes(
    before: QuadcopterModel, group: Group, fitted: ByAxis, validation: ByAxis
) -> tuple[QuadcopterModel, HalfWidths, dict[int, str]]:
    """The model, its half-widths, and the reason for each axis that was given up.

    The fit is made again without such an axis, so that it keeps every value that it had.
    """
    reasons: dict[int, str] = {}
    while True:
        data = [[] if axis in reasons else fitted[axis] for axis in _ALL_AXES]
        model, widths = fit_group(before, group, data)
        given_up = {}
        for axis in group.axes:
            has_gain, response = widths[MAIN_GAINS[axis]] is not None, model.response(axis)
            if data[axis] and (
                reason := why_undetermined(data[axis], validation[axis], axis, response, has_gain)
            ):
                given_up[axis] = reason
        if not given_up:
            return model, widths, reasons
        reasons |= given_up


def _was_fitted(model: QuadcopterModel, axis_name: str) -> bool:
    gain = MAIN_GAINS[AXES.index(axis_name)]
    is_the_papers = getattr(model, gain) == getattr(QuadcopterModel(), gain)
    return not is_the_papers and axis_name not in model.undetermined_axes


def _earns_its_place(loops: Px4Loops, px4: StructureFit, paper: StructureFit) -> bool:
    return all(loops.response(axis).is_stable() for axis in _ALL_AXES) and all(
        px4.score(name) >= paper.score(name) - _PX4_HANDICAP_PERCENT for name in RATE_NAMES
    )


def _score(model: QuadcopterModel | Px4Loops, data: ByAxis) -> Scores:
    return {name: fit_percent(data[i], i, model.response(i)) for i, name in enumerate(RATE_NAMES)}
