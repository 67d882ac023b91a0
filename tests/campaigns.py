"""Many seeded flights on the simulator, for the figures in docs/measurements.md.

python tests/campaigns.py [NAME...]
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from support import CONFIGS, fly, ratios, replayed

from pilotirl_gcs.analysis.tune import tune_on_logs
from pilotirl_gcs.config.text_files import read_yaml
from pilotirl_gcs.link.dialect import OFFBOARD
from pilotirl_gcs.logs.stretches import WHOLE_LOG
from pilotirl_gcs.model.quadcopter import GAINS, QuadcopterModel
from pilotirl_gcs.model.state import POSE
from pilotirl_gcs.pilots.surrogate import Surrogate

PX4_MODEL = {"kp11": -2, "kp12": -2, "kp13": 4.8, "kd1": 0.52, "kd2": 0.52, "kd3": 0.0068}
PX4_MODEL |= {"drag_xy": 0.4, "drag_z": 0.28, "delay_yaw_s": 0.128}
OUTAGES = ("blackout_at_s", "estimator_reset_at_s", "mocap_loss_at_s", "reboot_at_s")


def flight(seed, **keys):
    with tempfile.TemporaryDirectory() as folder:
        flown = fly(folder, seed=seed, **keys)
        return flown, replayed(flown.report.log)


def fault_flight(seed):
    rng = np.random.default_rng(seed)
    menu = {
        "loss": rng.uniform(0, 0.3),
        "delay_s": rng.uniform(0, 0.05),
        "jitter_s": rng.uniform(0, 0.06),
        "reordering": rng.uniform(0, 0.2),
        "duplicates": rng.uniform(0, 0.2),
        "garbage": rng.uniform(0, 0.2),
        "lost_acks": rng.uniform(0, 0.7),
        "throttle_bytes_per_s": rng.uniform(2500, 8000),
        "bridge_heartbeat": True,
        "wind_m_s": [*rng.uniform(-1.5, 1.5, 2), 0],
    }
    events = {name: rng.uniform(0, 40) for name in (*OUTAGES, "low_battery_at_s", "takeover_at_s")}
    faults = {name: value for name, value in menu.items() if rng.random() < 0.35}
    faults |= {name: value for name, value in events.items() if rng.random() < 0.18}
    faults["blackout_s"] = 10 ** rng.uniform(-1, 1.3)
    faults["blackout_direction"] = rng.choice(["both", "uplink", "downlink"])
    aircraft = {"model": PX4_MODEL} if seed % 2 else {}
    sim = {"airframe": "px4" if seed % 2 else "paper", "faults": faults}
    flown, again = flight(seed, duration_s=20, sim=sim, **aircraft)

    simulator = flown.rig.simulator
    simulator.run_until(simulator.now_s + 1.1)  # PX4's setpoint timeout.
    commander = simulator.autopilot.commander
    end = "landed" if flown.landed else "handed over" if commander.mode != OFFBOARD else "adrift"
    checks = {
        "left in Offboard": end == "adrift",
        "internal error": "internal error" in flown.reason,
        "replays differently": (again.samples, ratios(again))
        != (flown.result.samples, ratios(flown.result)),
        "left the arena": not flown.stayed_inside and not set(OUTAGES) & set(faults),
    }
    problems = [f"seed {seed}: {name}" for name, failed in checks.items() if failed]
    return {"ending": f"{flown.outcome}, {end}", "problems": problems}


def exact_flight(seed, **keys):
    flown, again = flight(seed, **keys)
    result = flown.result
    truth = np.divide(flown.config.pilot.q, flown.config.pilot.r)
    return {
        "ending": f"{flown.outcome}, {result.status} {flown.reason}",
        "problems": [] if ratios(again) == ratios(result) else [f"seed {seed}: replay differs"],
        "gain error": result.gain_error(flown.truth),
        "converged at": result.converged_at_s,
        "ratio error": np.abs(np.array(ratios(result), dtype=float) / truth - 1).max(),
    }


def lossy_flight(seed):
    return exact_flight(seed, sim={"faults": {"loss": 0.2, "jitter_s": 0.05}})


def other_cost_flight(seed):
    q, r = 10 ** np.random.default_rng(seed).uniform(-0.3, 0.7, (2, 4))
    return exact_flight(seed, pilot={"q": q.tolist(), "r": r.tolist()})


def synthetic_flight(seed):
    rng = np.random.default_rng(1000 + seed)
    q, delay_s = 10 ** rng.uniform(-0.4, 0.4, 4), rng.uniform(0, 0.3)
    pilot = {"q": q.tolist(), "r": [1] * 4, "delay_s": delay_s, "noise_std": rng.uniform(0, 0.1)}
    flown, _ = flight(seed, pilot=pilot)
    result, raw = flown.result, flown.result.observer.raw
    judged = [(a, true) for a, true in zip(result.axes, q, strict=True) if a.interval]
    return {
        "ending": f"{flown.outcome}, {result.status} {flown.reason}",
        "error": np.abs(np.array(ratios(result), dtype=float) / q - 1),
        "rhso error": np.abs(np.diag(raw.Q)[POSE] / np.diag(raw.R) / q - 1),
        "delay error": None if result.delay_s is None else abs(result.delay_s - delay_s),
        "held": [a.interval[0] <= true <= a.interval[1] for a, true in judged],
        "warned": [bool(a.warnings) for a, _ in judged],
    }


def mismatched_flight(holds, seed):
    """Sticks that are held and moved at random, or else noise that grows with the command."""
    rng, plain, held = np.random.default_rng(seed), Surrogate.command, np.zeros(4)

    def command(pilot, *seen):
        wanted = plain(pilot, *seen)
        if holds:
            np.copyto(held, wanted, where=rng.random(4) < 0.1)
            return held.copy()
        return wanted + pilot._noise * (5 * np.abs(wanted - pilot._noise) - 0.8)

    Surrogate.command = command
    try:
        return synthetic_flight(seed)
    finally:
        Surrogate.command = plain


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


CAMPAIGNS = {
    "faults": (fault_flight, 200),
    "clean": (exact_flight, 50),
    "lossy": (lossy_flight, 5),
    "costs": (other_cost_flight, 13),
    "synthetic": (synthetic_flight, 40),
    "growing-noise": (partial(mismatched_flight, False), 20),
    "held-sticks": (partial(mismatched_flight, True), 20),
    "planted-identify": (partial(planted_flight, "identify.yaml"), 20),
    "planted-trial": (partial(planted_flight, "trial.yaml"), 20),
}


def summarise(name, values):
    if name == "ending":
        return dict(Counter(values))
    if name == "problems":
        return [problem for problems in values for problem in problems]
    if name in ("held", "warned", "within 5 %"):
        return f"{np.mean(np.concatenate(values)):.1%} of {sum(map(len, values))}"
    table = np.array(values, dtype=float)
    if np.isnan(table).all(axis=0).any():
        table = table.ravel()  # An axis that never gave a number has no median of its own.
    return f"median {np.nanmedian(table, axis=0)}, worst {np.nanmax(table):.3g}"


if __name__ == "__main__":
    np.set_printoptions(precision=3)
    for campaign in sys.argv[1:] or CAMPAIGNS:
        job, count = CAMPAIGNS[campaign]
        with ProcessPoolExecutor() as pool:
            flights = list(pool.map(job, range(count)))
        print(f"{campaign}: {count} flights")
        for key in flights[0]:
            print(f"  {key}: {summarise(key, [flown[key] for flown in flights])}", flush=True)
