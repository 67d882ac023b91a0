"""From one pilot's trials to a result: choosing the estimator, and completing its answer."""

from dataclasses import dataclass, replace

import numpy as np

from ..model.lqr import LqrSolution, riccati_residual, solve_lqr
from .cost_law import Weights, optimal_gain
from .drift import drifts
from .findings import Caveat, Choice
from .likelihood.estimator import estimate_likelihood
from .noise_growth import efforts
from .pilot_estimate import AxisResult, PilotEstimate
from .pilot_loop import PilotLoop
from .result import Result
from .rhso.exact import is_exact_feedback, observe, observed_pilot
from .rhso.observer import Estimate
from .settings import Estimator, LikelihoodSettings
from .status import Status, worst
from .subsystem import Subsystem, subsystems
from .task import Task
from .trial import Plant, Trial
from .wording import CAVEATS, CHOICES


@dataclass(frozen=True)
class _Answer:
    estimator: str
    choice: Choice
    pilot: PilotEstimate
    observed: Estimate | None = None
    """The observer's own estimate, if it is the one that is reported."""


def learn_trials(
    plant: Plant,
    trials: list[Trial],
    estimator: Estimator = "auto",
    settings: LikelihoodSettings | None = None,
    axes: tuple[int, ...] | None = None,
    target_known: bool = True,
) -> Result:
    likelihood = settings or LikelihoodSettings()
    task = Task(estimator=estimator, likelihood=likelihood, axes=axes, target_known=target_known)
    if plant.A[:, list(plant.weighted)].any():
        # The observer's usual structure weighs only the states whose column of A is zero.
        task = replace(task, observer=replace(task.observer, structure="diagonal"))
    return learn(plant, trials, task)


def learn(
    plant: Plant, trials: list[Trial], task: Task, observer: Estimate | None = None
) -> Result:
    """`observer` is the RHSO's estimate, where it has already followed these samples."""
    learned = task.learned_axes(plant)
    wanted = [part for part in subsystems(plant) if set(part.axes) <= set(learned)]
    answer = _answer(plant, trials, task, wanted, observer)
    pilot, exact = answer.pilot, answer.observed
    status = worst(pilot.axes[axis].status for axis in learned)
    cost = None
    if status == Status.CONVERGED and len(learned) == len(plant.axes):
        cost = exact.cost if exact else _whole_cost(plant, wanted, pilot)
    pilot = _with_drifts(_with_loop_figures(pilot, wanted, exact), plant, trials)
    if not exact:
        pilot = _with_caveats(_with_efforts(pilot, plant, trials), task)
    return Result(
        **vars(pilot),
        status=status,
        estimator=answer.estimator,
        estimator_reason=CHOICES[answer.choice],
        learned=learned,
        cost=cost,
        riccati_residual=riccati_residual(plant.A, plant.B, cost) if cost else None,
        converged_at_s=exact.converged_at_s if exact else None,
        plant=plant,
        samples=sum(len(trial.time_s) for trial in trials),
        duration_s=sum(trial.duration_s for trial in trials),
        observer=exact or observer,
    )


def _answer(
    plant: Plant,
    trials: list[Trial],
    task: Task,
    wanted: list[Subsystem],
    observer: Estimate | None,
) -> _Answer:
    learned, settings = task.learned_axes(plant), task.observer_settings()
    if task.estimator in ("rhso", "hso"):
        estimate = observer or observe(plant, trials, settings, task.seed)
        pilot = observed_pilot(plant, estimate, settings, learned)
        return _Answer(task.estimator, Choice.ASKED_FOR, pilot, estimate)
    if task.estimator == "auto" and (exact := _exact_answer(plant, trials, task, wanted, observer)):
        return exact

    estimator, choice = task.estimator, Choice.ASKED_FOR
    if estimator == "auto":
        is_driven = any(trial.is_driven(axis) for trial in trials for axis in learned)
        estimator = "response" if is_driven else "likelihood"
        choice = Choice.DRIVEN if is_driven else Choice.NOT_DRIVEN
    if estimator == "response":
        # Its optimiser is slow to import, and an exact pilot never needs it.
        from .response.estimator import estimate_response

        return _Answer(estimator, choice, estimate_response(plant, trials, wanted, task.likelihood))
    pilot = estimate_likelihood(plant, trials, wanted, task.likelihood, not task.target_known)
    return _Answer(estimator, choice, pilot)


def _exact_answer(
    plant: Plant,
    trials: list[Trial],
    task: Task,
    wanted: list[Subsystem],
    observer: Estimate | None,
) -> _Answer | None:
    """The RHSO's answer, unless the data show that the pilot is no exact LQR."""
    if not ((observer and observer.cost) or is_exact_feedback(trials, wanted)):
        return None
    learned, settings = task.learned_axes(plant), task.observer
    estimate, choice = observer or observe(plant, trials, settings, task.seed), Choice.EXACT

    def status() -> Status:
        return worst(estimate.input_status[axis] for axis in learned)

    if status() == Status.POOR_FIT and settings.structure == "position_heading":
        settings, choice = replace(settings, structure="diagonal"), Choice.EXACT_WITH_MORE_WEIGHTS
        estimate = observe(plant, trials, settings, task.seed)
    if status() != Status.CONVERGED:
        if status() == Status.POOR_FIT or not task.target_known:
            return None
        choice = Choice.EXACT_SO_FAR
    return _Answer("rhso", choice, observed_pilot(plant, estimate, settings, learned), estimate)


def _weights(axes: list[AxisResult], extended: bool) -> Weights:
    costs = [axis.extended if extended and axis.extended else axis for axis in axes]
    return Weights(
        ratio=np.array([cost.ratio for cost in costs]),
        velocity_ratio=np.array([cost.velocity_ratio or 0.0 for cost in costs]),
        integral_ratio=np.array([getattr(cost, "integral_ratio", 0.0) for cost in costs]),
        r=np.array([axis.r for axis in axes]),
    )


def _whole_cost(plant: Plant, parts: list[Subsystem], pilot: PilotEstimate) -> LqrSolution:
    """The paper's cost for the whole plant."""
    Q = np.zeros_like(plant.A)
    for part in parts:
        weights = _weights([pilot.axes[axis] for axis in part.axes], extended=False)
        Q[np.ix_(part.states, part.states)] = weights.Q(part)
    return solve_lqr(plant.A, plant.B, Q, np.diag([axis.r for axis in pilot.axes]))


def _with_loop_figures(
    pilot: PilotEstimate, parts: list[Subsystem], exact: Estimate | None
) -> PilotEstimate:
    axes = list(pilot.axes)
    for part in parts:
        own = [axes[axis] for axis in part.axes]
        if not all(axis.ratio for axis in own):
            continue
        if exact:
            K = (exact.cost or exact.raw).K[np.ix_(part.axes, part.states)]
            K = np.hstack([K, np.zeros((len(own), len(own)))])
        else:
            K = optimal_gain(part, _weights(own, extended=True))
        loop = PilotLoop(part, K, pilot.reported_delay_s or 0.0)
        is_stable = loop.is_stable()
        for place, axis, figures in zip(part.axes, own, loop.figures(), strict=True):
            if is_stable:
                axes[place] = replace(axis, **vars(figures))
            else:
                axes[place] = replace(axis, warnings=(*axis.warnings, CAVEATS[Caveat.UNSTABLE]))
    return replace(pilot, axes=tuple(axes))


def _with_drifts(pilot: PilotEstimate, plant: Plant, trials: list[Trial]) -> PilotEstimate:
    pairs = zip(pilot.axes, drifts(plant, trials), strict=True)
    return replace(pilot, axes=tuple(replace(axis, drift=drift) for axis, drift in pairs))


def _with_efforts(pilot: PilotEstimate, plant: Plant, trials: list[Trial]) -> PilotEstimate:
    pairs = zip(pilot.axes, efforts(plant, trials), strict=True)
    axes = tuple(replace(axis, effort=effort) if axis.ratio else axis for axis, effort in pairs)
    return replace(pilot, axes=axes)


def _with_caveats(pilot: PilotEstimate, task: Task) -> PilotEstimate:
    if not pilot.delay_interval_s:
        return pilot
    caveats, longest_s = [], task.likelihood.max_delay_s
    if pilot.delay_interval_s[1] >= longest_s:
        caveats.append(Caveat.DELAY_AT_LIMIT)
    if any(axis.status == Status.POOR_FIT for axis in pilot.axes):
        caveats.append(Caveat.OTHER_AXES_POOR)
    return replace(pilot, warnings=(*pilot.warnings, *(CAVEATS[caveat] for caveat in caveats)))
