"""Flights with faults, and without."""

import numpy as np
from support import ratios

from pilotirl_gcs.link.dialect import OFFBOARD

from . import flight
from .paper import exact_flight

PX4_MODEL = {"kp11": -2, "kp12": -2, "kp13": 4.8, "kd1": 0.52, "kd2": 0.52, "kd3": 0.0068}
PX4_MODEL |= {"drag_xy": 0.4, "drag_z": 0.28, "delay_yaw_s": 0.128}
OUTAGES = ("blackout_at_s", "estimator_reset_at_s", "mocap_loss_at_s", "reboot_at_s")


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


def lossy_flight(seed):
    return exact_flight(seed, sim={"faults": {"loss": 0.2, "jitter_s": 0.05}})


CAMPAIGNS = {"faults": (fault_flight, 200), "clean": (exact_flight, 50), "lossy": (lossy_flight, 5)}
