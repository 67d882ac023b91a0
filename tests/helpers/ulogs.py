"""ULogs written byte by byte from the format's specification, of a vehicle that drifts along."""

import struct

import numpy as np

START_US = 10**8
OFFBOARD, POSITION, ARMED, QUADROTOR = 14, 2, 2, 2


def _message(kind, payload):
    return struct.pack("<Hc", len(payload), kind) + payload


def write_ulog(path, topics, **parameters):
    """Each topic maps "time_s" and its fields to a column or a constant; a tuple is a vector."""
    definitions, data = [], []
    for name, value in parameters.items():
        key = f"float {name}".encode()
        definitions.append(_message(b"P", bytes([len(key)]) + key + struct.pack("<f", value)))
    for number, (topic, fields) in enumerate(topics.items()):
        fields, layout, columns = dict(fields), "uint64_t timestamp;", []
        time_s = fields.pop("time_s")
        for name, value in fields.items():
            is_vector = isinstance(value, tuple)
            layout += f"float[{len(value)}] {name};" if is_vector else f"float {name};"
            columns += [np.broadcast_to(c, time_s.shape) for c in (value if is_vector else [value])]
        definitions.append(_message(b"F", f"{topic}:{layout}".encode()))
        data.append(_message(b"A", struct.pack("<BH", 0, number) + topic.encode()))
        for t, *row in zip(time_s, *columns, strict=True):
            stamp = START_US + round(t * 1e6)
            data.append(_message(b"D", struct.pack(f"<HQ{len(row)}f", number, stamp, *row)))
    header = b"ULog\x01\x12\x35\x01" + struct.pack("<Q", START_US)
    path.write_bytes(b"".join([header, *definitions, *data]))
    return path


def flight(seconds=30, mode=OFFBOARD, **changes):
    """Topics as from PX4 v1.14 on. A change maps a topic to fields to put in, or to None."""
    time_s, nan = np.arange(0, seconds, 0.1), float("nan")
    vx = np.sin(time_s)
    topics = {
        "vehicle_status": {
            "nav_state": mode,
            "arming_state": ARMED,
            "system_type": QUADROTOR,
            "vehicle_type": 1,
            "in_transition_mode": 0,
        },
        "vehicle_land_detected": {"landed": 0},
        "vehicle_local_position": {"x": 0, "y": 0, "z": -2, "vx": vx, "vy": 0, "vz": 0},
        "vehicle_attitude": {"q": (1, 0, 0, 0)},
        "vehicle_angular_velocity": {"xyz": (0, 0, 0)},
        "trajectory_setpoint": {
            "position": (nan, nan, nan),
            "velocity": (vx, 0, 0),
            "acceleration": (nan, nan, nan),
            "yaw": nan,
            "yawspeed": 0,
        },
        "vehicle_local_position_setpoint": {
            **{"vx": vx, "vy": 0, "vz": 0, "yaw": 0, "yawspeed": 0},
            "acceleration": (0, 0, 0),
        },
    }
    return {
        topic: {"time_s": time_s} | fields | changes.get(topic, {})
        for topic, fields in topics.items()
        if changes.get(topic, {}) is not None
    }
