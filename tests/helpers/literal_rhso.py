"""The paper's algorithm, written out as it is printed. It shares no code with the package."""

import numpy as np
from scipy.linalg import expm

PAIRS = [(i, j) for i in range(12) for j in range(i, 12)]
PENALISED = [0, 1, 2, 8]


def gradient_of_sigma_s(x):
    gradient = np.zeros((78, 12))
    for row, (i, j) in enumerate(PAIRS):
        if i == j:
            gradient[row, i] = 2 * x[i]
        else:
            gradient[row, i], gradient[row, j] = 2 * x[j], 2 * x[i]
    return gradient


class LiteralRhso:
    def __init__(self, A, B, weights, size=100, epsilon=0.002):
        self.A, self.B, self.weights, self.size, self.epsilon = A, B, weights, size, epsilon
        self.sigma, self.sigma_u, self.filled = np.zeros((5 * size, 85)), np.zeros(5 * size), 0

    def update(self, elapsed_s, x, u):
        gram = self.sigma.T @ self.sigma + self.epsilon * np.eye(85)
        law = np.linalg.solve(gram, self.sigma.T @ np.c_[-self.sigma, self.sigma_u])
        self.weights = (expm(np.r_[law, np.zeros((1, 86))] * elapsed_s) @ np.r_[self.weights, 1])[
            :85
        ]

        gradient = gradient_of_sigma_s(x)
        hjb = np.r_[gradient @ (self.A @ x + self.B @ u), x[PENALISED] ** 2, u[1:] ** 2]
        control = np.c_[self.B.T @ gradient.T, np.zeros((4, 4)), 2 * np.diag(u)[:, 1:]]
        rows, right = np.r_[[hjb], control], [-(u[0] ** 2), -2 * u[0], 0, 0, 0]
        if self.filled < self.size:
            slot, self.filled = self.filled, self.filled + 1
        else:
            after = [
                np.linalg.cond(gram - old.T @ old + rows.T @ rows)
                for old in self.sigma.reshape(-1, 5, 85)
            ]
            if min(after) >= np.linalg.cond(gram):
                return
            slot = int(np.argmin(after))
        self.sigma[5 * slot : 5 * slot + 5], self.sigma_u[5 * slot : 5 * slot + 5] = rows, right
