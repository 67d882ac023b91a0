"""The optimal control model on small plants, beside the literal one."""

import numpy as np

from helpers import literal_ocm
from helpers.literal_ocm import PUSH, PUSH_HZ, TARGET, TARGET_HZ
from pilotirl_gcs.model.plant import Plant
from pilotirl_gcs.pilot_model.forcing import Forcing, LineSpectrum
from pilotirl_gcs.pilot_model.ocm.law import OptimalControl

FORCING = Forcing(LineSpectrum(PUSH_HZ, PUSH**2 / 2), LineSpectrum(TARGET_HZ, TARGET**2 / 2))
INTEGRATOR, SLIDER = ([[0]], [1]), ([[0, 1], [0, -1]], [0, 1])


def subsystem(A, B):
    return Plant.of_matrices(A, np.array(B)[:, None], weighted=(0,)).subsystems()[0]


def gaps_to_the_literal_model(A, B, weight, delay_s, step_s, crowd):
    """The worst relative gap in C, and those in the three variances."""
    response, variances = literal_ocm.simulated(A, B, weight, delay_s, step_s, crowd)
    law = OptimalControl.solve(subsystem(A, B), FORCING, weight, delay_s)
    C, found = law.error_response(2j * np.pi * np.r_[PUSH_HZ, TARGET_HZ]), law.performance()
    predicted = [found.error_rms**2, found.remnant_error, found.command_rms**2]
    return np.abs(response / C - 1).max(), np.abs(variances / predicted - 1)
