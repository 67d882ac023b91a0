"""Reading a PX4 ULog, v1.12 or later."""

import io
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from pyulog import ULog

from ..arrays import Array
from ..errors import InputError
from .flight_log import (
    CommandSource,
    FlightLog,
    Series,
    attitude_rows,
    changes,
    flight_spans,
    make_series,
)

_TOPICS = [
    "trajectory_setpoint",
    "vehicle_angular_velocity",
    "vehicle_attitude",
    "vehicle_land_detected",
    "vehicle_local_position",
    "vehicle_local_position_setpoint",
    "vehicle_status",
]
_RESET_COUNTERS = [f"{part}_reset_counter" for part in ("xy", "z", "vxy", "vz", "heading")]
_NAV_STATES = {
    0: "Manual",
    1: "Altitude",
    2: "Position",
    3: "Mission",
    4: "Hold",
    5: "Return",
    10: "Acro",
    12: "Descend",
    14: "Offboard",
    15: "Stabilized",
    17: "Takeoff",
    18: "Land",
}
_ROTARY_WING = 1


def read_ulog(path: Path) -> FlightLog:
    ulog = _parse(path)
    topics = {data.name: data.data for data in ulog.data_list if data.multi_id == 0}

    def series(topic: str, *names: str) -> Series:
        """Empty where the log lacks the topic or a field."""
        data = topics.get(topic, {})
        if not all(name in data for name in ("timestamp", *names)):
            return make_series(np.empty(0), np.empty((0, len(names))))
        time_s = (data["timestamp"].astype(float) - ulog.start_timestamp) / 1e6
        with np.errstate(invalid="ignore"):
            values = np.column_stack([data[name].astype(float) for name in names])
        # One corrupt stamp far ahead would otherwise hide every row after it.
        sound = np.append(time_s[:-1] <= time_s[1:], np.diff(time_s[-2:]).sum() < 3600)
        return make_series(np.maximum(time_s[sound], 0), values[sound])

    def setpoints(topic: str) -> Series:
        vector = series(topic, *_vector("velocity", 3), "yawspeed")
        return vector if len(vector) else series(topic, "vx", "vy", "vz", "yawspeed")

    position = series("vehicle_local_position", "x", "y", "z", "vx", "vy", "vz")
    counters = series("vehicle_local_position", *_RESET_COUNTERS)
    landed = series("vehicle_land_detected", "landed")
    status = series("vehicle_status", "nav_state", "vehicle_type")
    is_multicopter = not len(status) or status.values[-1, 1] == _ROTARY_WING
    version = ".".join(map(str, (ulog.get_version_info() or ())[:3]))
    airborne = landed.values[landed.latest(position.time_s), 0] == 0 if len(landed) else None
    return FlightLog(
        path=path,
        format="ULog",
        vehicle=f"PX4 {version} {'multicopter' if is_multicopter else 'vehicle of another kind'}",
        is_multicopter=bool(is_multicopter),
        duration_s=max(float(s.time_s.max(initial=0)) for s in (position, status, landed)),
        messages={name: len(data["timestamp"]) for name, data in topics.items()},
        position=position,
        attitude=_attitude(
            series("vehicle_attitude", *_vector("q", 4)),
            series("vehicle_angular_velocity", *_vector("xyz", 3)),
        ),
        commands=[
            CommandSource(f"PX4's {topic}", role, setpoints(topic))  # type: ignore[arg-type]
            for topic, role in (
                ("trajectory_setpoint", "intent"),
                ("vehicle_local_position_setpoint", "controller"),
            )
        ],
        flights=[] if airborne is None else flight_spans(position.time_s, airborne, np.empty(0)),
        modes=[
            (float(status.time_s[i]), _mode_name(int(status.values[i, 0])))
            for i in changes(status.time_s, status.values[:, 0])
        ],
        resets_s=counters.time_s[changes(counters.time_s, counters.values)[1:]],
        reboots_s=np.empty(0),
        notes=("only the topics that pilotirl reads are counted",)
        + ("part of the file is corrupt and was skipped",) * ulog.file_corruption,
    )


def _parse(path: Path) -> Any:
    try:
        # pyulog prints its complaints, which would spoil --json.
        with redirect_stdout(io.StringIO()), path.open("rb") as file:
            return ULog(file, _TOPICS)
    except Exception as error:
        # It has no exception of its own: damage surfaces as whatever its parser trips over.
        raise InputError(
            f"the ULog is too damaged to read ({type(error).__name__}). Copy it again"
        ) from error


def _vector(name: str, size: int) -> list[str]:
    return [f"{name}[{index}]" for index in range(size)]


def _mode_name(nav_state: int) -> str:
    return _NAV_STATES.get(nav_state, f"state {nav_state}")


def _attitude(quaternions: Series, body_rates: Series) -> Series:
    if not len(body_rates):
        return make_series(np.empty(0), np.empty((0, 6)))
    w, x, y, z = np.clip(quaternions.values, -1, 1).T
    angles = np.column_stack(
        [
            np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y)),
            np.arcsin(np.clip(2 * (w * y - z * x), -1, 1)),
            np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)),
        ]
    )
    time_s = quaternions.time_s
    rates: Array = np.column_stack(
        [np.interp(time_s, body_rates.time_s, c) for c in body_rates.values.T]
    )
    rates[np.abs(time_s - body_rates.time_s[body_rates.latest(time_s)]) > 0.35] = np.nan
    return make_series(time_s, attitude_rows(angles, rates))
