"""The optimal control model of a pilot (Kleinman, Baron and Levison, Automatica, 1970).

The pilot sees y = C χ, which is the error e and its rate, late and noisily. They know the plant,
and take each forcing for filtered noise, so χ holds the plant, those filters and their command u.

1. They minimise E[e² + g (du/dt)²]. The LQR is du/dt = -L χ, whose entry for u is 1/T, the lag of
   the hand. So T du/dt + u = u_c, for the intended command u_c = -l χ̂, and dχ/dt = A χ + B u_c.
2. A Kalman filter with gain H estimates the state of τ ago, p. Each noise is white, in proportion
   to the variance of its own signal, which depends on H in turn.
3. A predictor carries p to the present:

       dp/dt = (A - H C) p + H y(t - τ) + B u_c(t - τ)
       χ̂ = exp(A τ) p + ∫ exp(A σ) B u_c(t - σ) dσ,   for σ from 0 to τ

The plant's own delay is in series with the pilot's, so τ is their sum.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm, matrix_balance, schur, solve_continuous_lyapunov

from ...arrays import Array
from ...model.plant import Subsystem
from ..forcing import Forcing, LineSpectrum

# Of the error, its rate and the intended command. A noise's intensity is π times its ratio times
# its signal's variance. docs/predict.md says where these and the next constant come from.
NOISE_RATIOS = np.array([0.015, 0.015, 0.003])
# People expect a push to last longer than it does, which gives them their integral action.
_EXCITATION_CORNER_SHARE = 1 / 3
# With no forcing, the pilot still expects an excitation, of this corner.
_IDLE_CORNER_RAD_S = 0.3

# The variances are iterated in their logarithms.
_SETTLED, _LONGEST_STEP = 1e-8, 3.0
_MOST_ITERATIONS = 40


class Unflyable(ArithmeticError):
    """No pilot of these parameters can hold the plant. The message says why."""


@dataclass(frozen=True)
class Design:
    """The symbols of the equations above, for N states."""

    A: Array
    B: Array
    """N."""
    C: Array
    """2 by N."""
    H: Array
    """N by 2."""
    gains: Array
    """l, of N."""
    hand_lag_s: float
    """T."""
    horizon_s: float
    """τ."""


def design(subsystem: Subsystem, forcing: Forcing, rate_weight: float, delay_s: float) -> Design:
    """For a subsystem with one command. Raises Unflyable."""
    F, W, c = _internal_model(subsystem, forcing)
    command, horizon_s = np.eye(len(F))[-1], delay_s + subsystem.own_delay_s
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            S = _riccati(F, np.outer(command, command) / rate_weight, np.outer(c, c))
            L = S[-1] / rate_weight
            A, B = F - L[-1] * np.outer(command, command), L[-1] * command
            C, gains = np.array([c, c @ F]), L / L[-1] - command
            H = _kalman_gain(A, B, C, W, gains, horizon_s)
    except (FloatingPointError, np.linalg.LinAlgError):
        raise Unflyable(why_unflyable(subsystem, horizon_s)) from None
    return Design(A, B, C, H, gains, float(1 / L[-1]), horizon_s)


def why_unflyable(subsystem: Subsystem, horizon_s: float) -> str:
    growth = subsystem.poles().real.max()
    if growth > 1e-6:
        return (
            f"left alone, its error doubles every {math.log(2) / growth:.2g} s, and the pilot's "
            f"answer acts {horizon_s:.2g} s late"
        )
    return (
        f"the pilot's answer acts {horizon_s:.2g} s late, and on so sluggish a plant their own "
        "noise grows faster than they can correct it"
    )


def _internal_model(subsystem: Subsystem, forcing: Forcing) -> tuple[Array, Array, Array]:
    """F, W and c of dχ/dt = F χ + noise of intensity W, and e = c χ. The command u is last in χ.

    Each filter has its forcing's variance. The excitation's has one pole, at a share of its
    geometric mean frequency, and the target's has two.
    """
    A, B, output = _realisation(subsystem)
    excitation, target, n = forcing.excitation, forcing.target, len(A)
    is_excited = bool(excitation.total) or forcing.is_still
    size = n + is_excited + 2 * bool(target.total) + 1
    F, W, c = np.zeros((size, size)), np.zeros((size, size)), np.zeros(size)
    F[:n, :n], F[:n, -1], c[:n] = A, B, output
    if is_excited:
        corner, variance = _IDLE_CORNER_RAD_S, 1.0
        if excitation.total:
            corner = _EXCITATION_CORNER_SHARE * excitation.geometric_mean_rad_s
            variance = excitation.total
        F[:n, n], F[n, n], W[n, n] = B, -corner, 2 * corner * variance
    if target.total:
        slow, fast = target_poles(target)
        F[-3:-1, -3:-1] = [[-slow, slow], [0, -fast]]
        W[-2, -2], c[-3] = 2 * fast * (1 + fast / slow) * target.total, -1
    return F, W, c


def target_poles(target: LineSpectrum) -> tuple[float, float]:
    """Those of the filter that has the target's rms frequency ω, and its geometric mean.

    Poles at ω exp(±x) have that rms, and a geometric mean of ω exp(-x coth x). A smooth target is
    narrower than any x allows, and gets a double pole. One that jumps gets a slow and a fast one.
    """
    # Slow to import, and every flight loads this module.
    from scipy.optimize import brentq

    width = math.log(target.rms_rad_s / target.geometric_mean_rad_s)
    x = brentq(lambda x: x / math.tanh(x) - width, 1e-9, width + 1) if width > 1 else 0.0
    return target.rms_rad_s * math.exp(-x), target.rms_rad_s * math.exp(x)


def _realisation(subsystem: Subsystem) -> tuple[Array, Array, Array]:
    """A, b and c, so that the error answers the command by c inv(sI - A) b, less the delay."""
    if not subsystem.aircraft:
        return subsystem.A, subsystem.B[:, 0], np.eye(len(subsystem.A))[subsystem.weighted[0]]
    # The observable canonical form of velocity / s.
    velocity, denominator = subsystem.aircraft.velocity, subsystem.aircraft.denominator
    n = len(denominator)
    A, b = np.eye(n, k=1), np.zeros(n)
    A[:-1, 0], b[-len(velocity) :] = -denominator[1:] / denominator[0], velocity / denominator[0]
    return A, b, np.eye(n)[0]


def _kalman_gain(A: Array, B: Array, C: Array, W: Array, gains: Array, horizon_s: float) -> Array:
    """H, for noises that agree with the variances that they lead to.

    With the filter's covariance Σ, the observation noise V and E = exp(A τ), χ has the covariance

        E Σ E' + ∫ exp(A σ) W exp(A' σ) dσ + X̂,   where (A - B l) X̂ + X̂ (A - B l)' = -E H V H' E'

    X̂ is that of χ̂. For a signal r χ̂, r X̂ r' = trace(P E H V H' E'), where P solves the adjoint
    equation for r'r, once for all the iterations.
    """
    E, motor = expm(A * horizon_s), np.outer(B, B)
    closed = A - np.outer(B, gains)
    P = np.array([solve_continuous_lyapunov(closed.T, -np.outer(r, r)) for r in (*C, gains)])
    gathered = np.array([_gramian(A.T, np.outer(r, r), horizon_s) for r in C])

    def filtered(log_variances: Array) -> tuple[Array, Array]:
        intensities = math.pi * NOISE_RATIOS * np.exp(log_variances)
        V, process = intensities[:2], W + intensities[2] * motor
        covariance = _riccati(A.T, C.T / V @ C, process)
        H = covariance @ C.T / V
        variances = (P * (E @ H * V @ H.T @ E.T)).sum(axis=(1, 2))
        variances[:2] += np.diag(C @ E @ covariance @ E.T @ C.T)
        variances[:2] += (gathered * process).sum(axis=(1, 2))
        return H, np.log(variances)

    # From the variances of a pilot with no noise and no delay. Anderson's method takes the next
    # guess from the last few, which keeps it quick where the noise nearly feeds itself.
    guesses: list[Array] = [np.log((P * W).sum(axis=(1, 2)))]
    answers: list[Array] = []
    for _ in range(_MOST_ITERATIONS):
        H, answer = filtered(guesses[-1])
        if np.abs(answer - guesses[-1]).max() < _SETTLED:
            return H
        answers.append(answer)
        recent = np.array(answers[-4:])
        misses = recent - guesses[-4:]
        mix = np.linalg.lstsq(np.diff(misses, axis=0).T, misses[-1])[0]
        step = -mix @ np.diff(recent, axis=0)
        guesses.append(answer + step * _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP))
    raise FloatingPointError("the variances grow without end")


def _riccati(A: Array, G: Array, Q: Array) -> Array:
    """The stabilising X of A'X + X A - X G X + Q = 0, by the Hamiltonian's ordered Schur form.

    SciPy's solver takes several times as long, and a fit needs thousands.
    """
    n = len(A)
    H = np.empty((2 * n, 2 * n))
    H[:n, :n], H[:n, n:], H[n:, :n], H[n:, n:] = A, -G, -Q, -A.T
    balanced, (scale, _) = matrix_balance(H, permute=False, separate=True)
    _, vectors, stable = schur(balanced, sort="lhp")
    if stable != n:
        raise np.linalg.LinAlgError
    basis = scale[:, None] * vectors[:, :n]
    return np.asarray(np.linalg.solve(basis[:n].T, basis[n:].T))


def _gramian(A: Array, Q: Array, span_s: float) -> Array:
    """∫ exp(A σ) Q exp(A' σ) dσ from 0 to `span_s`, by Van Loan's method.

    That takes exp(-A σ), which a quick plant overflows, so a short span is doubled up.
    """
    n, doublings = len(A), math.ceil(math.log2(max(np.linalg.norm(A, 1) * span_s, 1)))
    whole = expm(np.block([[-A, Q], [np.zeros_like(A), A.T]]) * span_s / 2**doublings)
    E = whole[n:, n:].T
    integral = E @ whole[:n, n:]
    for _ in range(doublings):
        integral, E = integral + E @ integral @ E.T, E @ E
    return np.asarray(integral)
