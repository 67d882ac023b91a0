"""Synthetic pilots on delayed transfer functions, learned from a rounded output alone."""

from functools import partial

import numpy as np
from helpers.output_pilots import DELAY_S, FUNCTIONS, RATIO, output_trial

from pilotirl_gcs.learning.estimation import learn_trials
from pilotirl_gcs.learning.transfer_plant import TransferFunction, TransferPlant
from pilotirl_gcs.learning.trial import Trial

PLANT_DELAY_S, RESOLUTION, TRIALS = 0.16, 0.002, 5


def from_the_output(enters, seed):
    function = FUNCTIONS[seed % len(FUNCTIONS)]
    transfer, trials = TransferPlant((TransferFunction.of(*function),), PLANT_DELAY_S), []
    task = {"plant_delay_s": PLANT_DELAY_S, "enters": enters, "resolution": RESOLUTION}
    for number in range(TRIALS):
        signals = output_trial(*function, TRIALS * seed + number, **task)
        y, u, d = (signals[name][:, None] for name in "yud")
        at_input, at_output = (d, 0 * d) if enters == "input" else (0 * d, d)
        recorded = Trial(str(number), signals["t"], y, u, at_input, 0 * d)
        trials.append(transfer.with_states(recorded, at_output))
    result = learn_trials(transfer.plant(), trials)
    (axis,), delay = result.axes, result.paper_delay
    (low, high), (earliest_s, latest_s) = (axis.interval, delay.interval) if delay else [(0, 0)] * 2
    return {
        "ending": str(result.status),
        "ratio error": abs(axis.ratio / RATIO - 1) if delay else np.nan,
        "ratio held": np.array([low <= RATIO <= high]),
        "delay error": abs(delay.estimate - DELAY_S) if delay else np.nan,
        "delay held": np.array([earliest_s <= DELAY_S <= latest_s]),
    }


CAMPAIGNS = {
    f"disturbed-{place}": (partial(from_the_output, place), 50) for place in ("input", "output")
}
