"""A pilot's delayed feedback around any subsystem, in the frequency domain."""

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, ComplexArray
from ..model.closed_loop import GRID_RAD_S, zero_crossings
from .subsystem import Subsystem

# The Nyquist contour passes just to the right of the integrators.
_CONTOUR = 1e-3 + 1j * np.concatenate([[0], GRID_RAD_S[::10]])


@dataclass(frozen=True)
class LoopFigures:
    """Of one command's loop, with the others closed. NaN where there is no such frequency."""

    crossover_hz: float
    phase_margin_deg: float
    bandwidth_hz: float


@dataclass(frozen=True)
class PilotLoop:
    """U(t) = -K [X, ∫x](t - delay), with K m by n + m, around X = G (U + excitation).

    Each method takes k values of s, and G at those values: `subsystem.response(s)`.
    """

    subsystem: Subsystem
    K: Array
    delay_s: float

    def controller(self, s: ComplexArray) -> ComplexArray:
        """C(s), so that U = -C X. Shape (k, m, n)."""
        n = len(self.subsystem.A)
        C = np.tile(self.K[:, :n].astype(complex), (len(s), 1, 1))
        C[:, :, self.subsystem.weighted] += self.K[:, n:] / s[:, None, None]
        return np.asarray(C * np.exp(-s * self.delay_s)[:, None, None])

    def errors(
        self, s: ComplexArray, G: ComplexArray, excitation: ComplexArray, targets: ComplexArray
    ) -> ComplexArray:
        """The states, as errors, that the excitation and the targets cause. Shape (k, n).

        E = G inv(I + C G) (excitation + C_x targets) - targets

        C_x holds C's columns for the weighted states. Excitation and targets are k by m.
        """
        C, weighted = self.controller(s), self.subsystem.weighted
        drive = excitation + _times(C[:, :, weighted], targets)
        errors = _times(G, _times(_sensitivity(C, G), drive))
        errors[:, weighted] -= targets
        return errors

    def position_per_excitation(self, s: ComplexArray) -> ComplexArray:
        """Each weighted state's response to the excitation of its own command. Shape (k, m)."""
        G = self.subsystem.response(s)
        closed = G[:, self.subsystem.weighted] @ _sensitivity(self.controller(s), G)
        return np.asarray(np.diagonal(closed, axis1=1, axis2=2))

    def is_stable(self) -> bool:
        """By the argument principle, on det(I + C G) det(sI - A) / (s + 1)^n.

        That has no pole to the right of the contour, and its zeros are the closed loop's poles.
        So the loop is stable if its phase ends where it began.
        """
        s = _CONTOUR
        loop = self.controller(s) @ self.subsystem.response(s)
        open_poles = (s[:, None] - np.linalg.eigvals(self.subsystem.A)) / (s[:, None] + 1)
        characteristic = np.linalg.det(np.eye(len(self.K)) + loop) * open_poles.prod(axis=1)
        phase = np.unwrap(np.angle(characteristic))
        return bool(abs(phase[-1] - phase[0]) < math.pi / 2)

    def figures(self) -> list[LoopFigures]:
        """Crossover is where |L| = 1, and the phase margin is how far L is there from -180°.

        The bandwidth is where the position's answer to a moving target first falls by 3 dB.
        """
        s, weighted = 1j * GRID_RAD_S, self.subsystem.weighted
        C, G = self.controller(s), self.subsystem.response(s)
        S = _sensitivity(C, G)
        tracking = G[:, weighted] @ S @ C[:, :, weighted]
        found = []
        for axis in range(len(self.K)):
            L = 1 / S[:, axis, axis] - 1
            crossover = _last(zero_crossings(np.abs(L) - 1))
            margin = np.interp(crossover, GRID_RAD_S, np.unwrap(np.angle(-L)))
            half_power = zero_crossings(np.abs(tracking[:, axis, axis]) - math.sqrt(0.5))
            found.append(
                LoopFigures(
                    crossover_hz=crossover / math.tau,
                    phase_margin_deg=(math.degrees(margin) + 180) % 360 - 180,
                    bandwidth_hz=float(half_power[0] / math.tau) if len(half_power) else math.nan,
                )
            )
        return found


def _sensitivity(C: ComplexArray, G: ComplexArray) -> ComplexArray:
    """inv(I + C G), shape (k, m, m)."""
    returned = np.eye(C.shape[1]) + np.einsum("kin,knj->kij", C, G)
    return np.asarray(1 / returned if C.shape[1] == 1 else np.linalg.inv(returned))


def _times(matrices: ComplexArray, vectors: ComplexArray) -> ComplexArray:
    return np.asarray(np.einsum("kij,kj->ki", matrices, vectors))


def _last(values: Array) -> float:
    return float(values[-1]) if len(values) else math.nan
