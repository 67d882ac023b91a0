"""How long `learn` takes on CSV trials of 40 s at 60 Hz."""

import sys
from pathlib import Path

from helpers.slider import slider_trial, write_trials
from helpers.support import PILOTIRL

from . import measure, report


def learn():
    trials = write_trials(Path(), [slider_trial(seed) for seed in range(100)])
    command = [*PILOTIRL, "learn", "--plant", "plant.yaml"]
    importing = measure([sys.executable, "-c", "import numpy, scipy.optimize"], 5)[0]
    ten, hundred = measure([*command, *trials[:10]], 5)[0], measure([*command, *trials])[0]
    report("learn on ten trials / importing SciPy", ten, importing, "s", "at most 5")
    report("  on a hundred / on ten", hundred, ten, "s", "at most 11")


BENCHMARKS = {"learn": learn}
