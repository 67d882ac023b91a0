"""Reading logs, and fitting the aircraft to them."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from helpers.support import CONFIGS, PILOTIRL, SITL, fly
from helpers.tlogs import open_tlog

from pilotirl_gcs import QuadcopterModel
from pilotirl_gcs.analysis.tune import tune_on_logs
from pilotirl_gcs.config.text_files import read_yaml
from pilotirl_gcs.logs.stretches import WHOLE_LOG
from pilotirl_gcs.model.quadcopter import GAINS

from . import in_turns, measure, report

PYMAVLINK = """
import sys
from pymavlink import mavutil
log = mavutil.mavlink_connection(sys.argv[1])
while log.recv_msg():
    pass
"""


def planted_flight(config, seed):
    """A vehicle whose gains are 0.5 to 1.3 times the paper's."""
    factors = np.random.default_rng(seed).uniform(0.5, 1.3, len(GAINS))
    planted = factors * [getattr(QuadcopterModel(), gain) for gain in GAINS]
    keys = read_yaml(CONFIGS / config) | {"link": "sim", "seed": seed}
    with tempfile.TemporaryDirectory() as folder:
        flown = fly(folder, **keys | {"sim": {"model": dict(zip(GAINS, planted, strict=True))}})
        tuning = tune_on_logs([flown.report.log], None, WHOLE_LOG, QuadcopterModel()).tuning
    errors = np.abs([getattr(tuning.model, gain) for gain in GAINS] - planted)
    widths = np.array([tuning.paper.half_widths[gain] for gain in GAINS], dtype=float)
    return {
        "ending": flown.outcome,
        "error": errors / np.abs(planted),
        "within 5 %": errors < 0.05 * np.abs(planted),
        "held": errors <= widths,
    }


def lengthened(path, times):
    """The same flight again and again, as in a log that spans several power cycles."""
    tlog, content = open_tlog(path), np.fromfile(path, np.uint8)
    stamps = tlog._frames["start"][:, None] + np.arange(-8, 0)
    with Path("long.tlog").open("wb") as file:
        for _ in range(times):
            file.write(content.tobytes())
            later = content[stamps].view(">u8") + round(1e6 * (tlog.duration_s + 1))
            content[stamps] = later.astype(">u8").view(np.uint8)
    return "long.tlog"


def logs():
    log, window = SITL / "delayed-noisy-pilot.tlog", ["--start", 21.1, "--end", 222.1]
    replay = ["--model", SITL / "tuned-model.yaml", "--target", "0,0,-3,0", *window]
    if not log.exists():
        print("With no reference logs, one of our own flights stands in: its frames are fewer.")
        log, replay = fly(Path(), sim={"airframe": "px4"}, pilot={"r": [9] * 4}).report.log, []
    reading, long_log = [sys.executable, "-c", PYMAVLINK, log], lengthened(log, 10)
    for command, extra, goal in (
        ("inspect", [], "at most 0.33"),
        ("tune-gains", [], "at most 2"),
        ("replay", replay, "at most 0.5"),
    ):
        ours = [*PILOTIRL, command, log, *extra]
        (seconds, theirs), memory = in_turns([ours, reading], 11), measure(ours, 1)[1]
        report(f"{command} / pymavlink reading the log", seconds, theirs, "s", goal)
        long_s, long_memory = measure([*PILOTIRL, command, long_log, *extra], repeats=1)
        report("  a log 10 times longer / this one", long_s, seconds, "s", "at most 11")
        report("  its memory / this one's", long_memory, memory, "MB", "under 500 MB")


CAMPAIGNS = {
    "planted-identify": (partial(planted_flight, "identify.yaml"), 20),
    "planted-trial": (partial(planted_flight, "trial.yaml"), 20),
}
BENCHMARKS = {"logs": logs}
