"""The plain measures of a trial, which need no model of the pilot."""

from dataclasses import dataclass, replace

_SHORTEST_PAUSE_S = 0.15


@dataclass(frozen=True)
class TrialMeasures:
    name: str
    flown_s: float
    paused_s: float
    rms_error: tuple[float, ...]
    """By axis, of the weighted state against its target, while the pilot was flying."""
    rms_command: tuple[float, ...]
    """By axis, of the pilot's own command, without the excitation."""

    @property
    def paused_share(self) -> float:
        return self.paused_s / (self.flown_s + self.paused_s) if self.paused_s else 0.0

    def lasting(self, clock_s: float | None) -> "TrialMeasures":
        """Samples cannot show a pause that lasts to the end, but the trial's own clock can."""
        if clock_s is None or clock_s - self.flown_s - self.paused_s < _SHORTEST_PAUSE_S:
            return self
        return replace(self, paused_s=clock_s - self.flown_s)
