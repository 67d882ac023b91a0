"""The optimal control model, designed in discrete time and flown step by step.

It shares no code and no formula with the package's: the regulator and the filter are discrete, the
predictor steps the model forward over a queue of commands, and every variance is that of a
simulated crowd of pilots.
"""

import numpy as np
from scipy.linalg import expm, solve_discrete_are

RATIOS = np.array([0.015, 0.015, 0.003])
SETTLING_S, PERIOD_S = 6, 10
# The frequencies and amplitudes of a forcing that repeats in PERIOD_S.
PUSH_HZ, PUSH = np.array([0.1, 0.3, 0.7, 1.3]), np.array([0.5, 0.3, 0.2, 0.1])
TARGET_HZ, TARGET = np.array([0.2, 0.5]), np.array([0.3, 0.05])


class LiteralPilot:
    """On dx/dt = A x + B (u + push), with the error x[0] - target.

    `push` and `target` are the corner and the variance that the pilot believes each to have.
    """

    def __init__(self, A, B, weight, delay_s, push, target, step_s, crowd):
        n, self.step_s, self.crowd = len(A), step_s, crowd
        # The state is the push, the target and its rate, u, then x.
        F = np.zeros((n + 4, n + 4))
        F[4:, 4:], F[4:, 0], F[4:, 3] = A, B, B
        F[0, 0], F[1, 2], F[2, 1:3] = -push[0], 1, [-(target[0] ** 2), -2 * target[0]]
        self.drive = np.zeros(n + 4)
        self.drive[[0, 2]] = 2 * push[0] * push[1], 4 * target[0] ** 3 * target[1]
        error = np.eye(n + 4)[4] - np.eye(n + 4)[1]
        self.C = np.array([error, error @ F])

        step, by_rate = _discretised(F, np.eye(n + 4)[3], step_s)
        S = solve_discrete_are(step, by_rate[:, None], np.outer(error, error), [[weight]])
        L = by_rate @ S @ step / (weight + by_rate @ S @ by_rate)
        self.gains = L / L[3] - np.eye(n + 4)[3]
        F[3, 3] = -L[3]
        self.step, self.by_command = _discretised(F, L[3] * np.eye(n + 4)[3], step_s)
        self.late, self.rng = round(delay_s / step_s), np.random.default_rng(0)

        variances = np.ones(3)
        for _ in range(7):
            self.intensities = np.pi * RATIOS * variances
            self._tune_filter()
            variances = self.fly()[:3].var(axis=(1, 2))

    def _tune_filter(self):
        h, motor = self.step_s, np.outer(self.by_command, self.by_command)
        R = np.diag(self.intensities[:2] / h)
        Q = np.diag(self.drive * h) + motor * self.intensities[2] / h
        P = solve_discrete_are(self.step.T, self.C.T, Q, R)
        self.H = P @ self.C.T @ np.linalg.inv(self.C @ P @ self.C.T + R)

    def fly(self, forcing=None):
        """The error, its rate, u_c and u over one period: 4 by steps by pilots.

        `forcing` gives the push, the target and its rate at a time. Without one, they are the
        noise that the pilot believes in.
        """
        h, late, size, crowd = self.step_s, self.late, len(self.step), self.crowd
        steps = round((SETTLING_S + PERIOD_S) / h)
        powers = [np.linalg.matrix_power(self.step, k) for k in range(late + 1)]
        from_estimate = self.gains @ powers[late]
        from_queue = np.array([self.gains @ power @ self.by_command for power in powers[-2::-1]])
        state, estimate = np.zeros((2, size, crowd))
        record = np.zeros((4, late + steps, crowd))
        std, kick = np.sqrt(self.intensities / h)[:, None], np.sqrt(self.drive * h)[[0, 2], None]
        if not forcing:
            state[0] = np.sqrt(self.drive[0] * h / (1 - self.step[0, 0] ** 2))
            state[0] *= self.rng.standard_normal(crowd)
        for now in range(late, late + steps):
            noise = self.rng.standard_normal((5, crowd))
            if forcing:
                state[:3] = forcing((now - late) * h)[:, None]
            else:
                state[[0, 2]] += kick * noise[3:]
            record[:2, now], record[3, now] = self.C @ state, state[3]
            seen, queue = record[:2, now - late] + std[:2] * noise[:2], record[2, now - late : now]
            estimate += self.H @ (seen - self.C @ estimate)
            record[2, now] = -(from_estimate @ estimate + from_queue @ queue)
            estimate = self.step @ estimate + np.outer(self.by_command, queue[0])
            state = self.step @ state + np.outer(
                self.by_command, record[2, now] + std[2] * noise[2]
            )
        return record[:, -round(PERIOD_S / h) :]

    def fly_with_and_without_noise(self, forcing):
        """With the filter as it is, and each noise in proportion to its signal under `forcing`."""
        self.intensities = np.zeros(3)
        noisy = noiseless = self.fly(forcing)
        for _ in range(5):
            self.intensities = np.pi * RATIOS * noisy[:3].var(axis=(1, 2))
            noisy = self.fly(forcing)
        return noisy, noiseless


def simulated(A, B, weight, delay_s, step_s, crowd):
    """C at each sinusoid, and the variances of the error, of its noisy part, and of the command."""
    push_omega, target_omega = 2 * np.pi * PUSH_HZ, 2 * np.pi * TARGET_HZ
    push_corner = np.exp(np.average(np.log(push_omega), weights=PUSH**2)) / 3
    target_corner = np.sqrt(np.average(target_omega**2, weights=TARGET**2))
    beliefs = (push_corner, PUSH @ PUSH / 2), (target_corner, TARGET @ TARGET / 2)

    def forcing(t):
        target, rate = TARGET @ np.sin(target_omega * t), target_omega * np.cos(target_omega * t)
        return np.array([PUSH @ np.sin(push_omega * t), target, TARGET @ rate])

    pilot = LiteralPilot(A, B, weight, delay_s, *beliefs, step_s, crowd)
    noisy, noiseless = pilot.fly_with_and_without_noise(forcing)
    lines = np.round(np.r_[PUSH_HZ, TARGET_HZ] * PERIOD_S).astype(int)
    error, _, _, command = np.fft.rfft(noiseless[:, :, 0])[:, lines]
    return -command / error, np.array(
        [noisy[0].var(), (noisy - noiseless)[0].var(), noisy[3].var()]
    )


def _discretised(F, column, step_s):
    whole = expm(np.pad(np.column_stack([F, column]), ((0, 1), (0, 0))) * step_s)
    return whole[:-1, :-1], whole[:-1, -1]
