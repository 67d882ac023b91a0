"""All that a learner is told besides the samples. The true pilot is no part of it."""

from dataclasses import dataclass, field

from ..model.quadcopter import QuadcopterModel
from ..model.state import Pose
from .settings import Estimator, LikelihoodSettings, ObserverSettings
from .trial import Plant


@dataclass(frozen=True, kw_only=True)
class Task:
    """For any plant."""

    estimator: Estimator = "auto"
    observer: ObserverSettings = field(default_factory=ObserverSettings)
    likelihood: LikelihoodSettings = field(default_factory=LikelihoodSettings)
    seed: int = 0
    axes: tuple[int, ...] | None = None
    """The axes that the pilot flies. None is all of them."""
    target_known: bool = True

    def learned_axes(self, plant: Plant) -> tuple[int, ...]:
        return tuple(range(len(plant.axes))) if self.axes is None else self.axes

    def observer_settings(self) -> ObserverSettings:
        return self.observer.as_hso() if self.estimator == "hso" else self.observer


@dataclass(frozen=True, kw_only=True)
class LearningTask(Task):
    """For a flight."""

    model: QuadcopterModel
    target: Pose
