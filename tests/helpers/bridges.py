"""What the bridge's tests and measurements share."""

import math
import socket
import struct
from bisect import bisect
from contextlib import suppress

import numpy as np
from scipy.spatial.transform import Rotation

from pilotirl_gcs.bridge.calibration.fit import calibrate, progress, right_handed_axes
from pilotirl_gcs.bridge.calibration.rates import ImuTrack, PoseTrack
from pilotirl_gcs.config.bridge import axes_matrix
from pilotirl_gcs.link.dialect import mav
from pilotirl_gcs.link.framing import Encoder, FrameSplitter
from pilotirl_gcs.sim.hand import Hand

ALL_AXES = right_handed_axes()


class Cameras:
    """Stands in front of a NatNet server, and spoils the poses from `began_s` on.

    A fault is given the seconds since then and `seen(age_s)`, the true pose of that long ago. It
    gives the pose to send, or None for a hidden body, and how late its frame is to be.
    """

    def __init__(self, server, fault=None, began_s=math.inf):
        self.server, self.fault, self.began_s = server, fault, began_s
        self.close, self._times_s, self._poses = server.close, [], []

    def send_frame(self, now_s, exposed_s, pose):
        self._times_s.append(now_s)
        self._poses.append(pose)
        late_s = 0.0
        if self.fault and now_s >= self.began_s:
            pose, late_s = self.fault(now_s - self.began_s, self._seen)
        self.server.send_frame(now_s - late_s, exposed_s - late_s, pose)

    def _seen(self, age_s):
        return np.array(self._poses[bisect(self._times_s, self._times_s[-1] - age_s) - 1])


def swap(apart_m):
    """For a neighbour that hovers to the east of where the body was lost."""

    def fault(since_s, seen):
        neighbour = seen(since_s) + np.array([0, apart_m, 0, 0, 0, 0])
        return None if since_s < 0.27 else neighbour, 0

    return fault


def flip(degrees, hidden_from_s, hidden_for_s):
    def fault(since_s, seen):
        pose = seen(0)
        turned = Rotation.from_euler("xyz", pose[3:]) * Rotation.from_euler("z", degrees, True)
        is_hidden = 0 <= since_s - hidden_from_s < hidden_for_s
        return None if is_hidden else [*pose[:3], *turned.as_euler("xyz")], 0

    return fault


def growing_lag(is_stamped):
    """To 0.6 s, over 3 s. Unless it is stamped, each frame claims to be fresh."""

    def fault(since_s, seen):
        lag_s = min(0.2 * since_s, 0.6)
        return seen(lag_s), lag_s * is_stamped

    return fault


# Each fault, with words of the reason that must end the flight.
FAULTS = {
    "hidden": (lambda since_s, seen: (None, 0), "is hidden"),
    # From the moment at which the growing lag is withheld, to compare it with.
    "hidden-later": (lambda since_s, seen: (seen(0) if since_s < 0.4 else None, 0), "is hidden"),
    "swap-0.4": (swap(0.4), "swapped"),
    "swap-1.2": (swap(1.2), "swapped"),
    "flip-90": (flip(90, 0, 0.3), "flipped"),
    "flip-180": (flip(180, 0.2, 0.6), "flipped"),
    "lag": (growing_lag(is_stamped=True), "too late"),
    "unstamped-lag": (growing_lag(is_stamped=False), "too late"),
    "frozen": (lambda since_s, seen: (seen(since_s), 0), "does not move as"),
    "gaps": (lambda since_s, seen: (None if since_s % 1 < 0.2 else seen(0), 0), None),
}


class End:
    """A vehicle or a client, on a loopback UDP port of its own."""

    def __init__(self, system=1, component=1, signer=None, port=0):
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", port))
        self.socket.setblocking(False)
        self.port, self.peer = self.socket.getsockname()[1], None
        self.splitter, self.close = FrameSplitter(), self.socket.close
        self.encode = Encoder(system, component, signer.sign if signer else None).encode

    def send(self, data, port=None):
        self.socket.sendto(data, ("127.0.0.1", port) if port else self.peer)

    def frames(self):
        frames = []
        with suppress(BlockingIOError):
            while True:
                data, self.peer = self.socket.recvfrom(65535)
                frames += self.splitter.feed(data)
        return frames

    def relayed(self):
        """The bytes of each frame that is not the bridge's own."""
        return [frame.data for frame in self.frames() if frame.component != 197]


class TimedEnd(End):
    """Arrivals are timed by the kernel, so this process's own lateness does not count."""

    def __init__(self, *ids, port=0):
        super().__init__(*ids, port=port)
        self.socket.setsockopt(socket.SOL_SOCKET, getattr(socket, "SO_TIMESTAMP", 29), 1)

    def datagrams(self):
        """Each with the Unix time of its arrival."""
        with suppress(BlockingIOError):
            while True:
                data, ((*_, stamp),), _, self.peer = self.socket.recvmsg(65535, 99)
                whole_s, microseconds = struct.unpack_from("qi", stamp)
                yield data, whole_s + microseconds / 1e6


def heartbeat(armed=False):
    mode = mav.MAV_MODE_FLAG_SAFETY_ARMED if armed else 0
    return mav.MAVLink_heartbeat_message(
        mav.MAV_TYPE_QUADROTOR, mav.MAV_AUTOPILOT_PX4, mode, 0, 3, 3
    )


def as_the_system_sees(poses, axes, misalignment):
    """Positions and rotations, for rows of x, y, z, roll, pitch, yaw."""
    W = axes_matrix(axes)
    bodies = (Rotation.from_euler("xyz", poses[:, 3:]) * misalignment.inv()).as_matrix()
    return poses[:, :3] @ W, Rotation.from_matrix(W.T @ bodies @ W)


def dtrack_packet(frame, position=None, rotation_matrix=None):
    """What a `vrpn_Tracker_DTrack` device takes. With no position, the body is hidden."""
    bodies = "6d 0"
    if position is not None:
        millimetres = " ".join(f"{1000 * value:.3f}" for value in position)
        columns = " ".join(f"{value:.6f}" for value in rotation_matrix.T.flat)
        bodies = f"6d 1 [0 1.000][{millimetres} 0 0 0][{columns}]"
    return f"fr {frame}\r\n6dcal 1\r\n{bodies}\r\n".encode()


def hand_recording(seed, axes, misalignment, delay_s, seconds=20):
    """With noise, jitter, lost packets, a hidden second, and the pivot 5 cm from the IMU."""
    rng = np.random.default_rng(seed)
    hand = Hand(rng)
    time_s = np.arange(0, seconds, 1 / 100)
    time_s = time_s[(rng.random(len(time_s)) > 0.05) & (np.abs(time_s - seconds / 3) > 0.5)]
    poses = hand.pose(time_s)
    poses[:, :3] += Rotation.from_euler("xyz", poses[:, 3:]).apply([0.03, 0, -0.04])
    poses += rng.normal(size=poses.shape) * np.repeat([0.001, 0.005], 3)
    positions, rotations = as_the_system_sees(poses, axes, misalignment)
    quaternions = rotations.as_quat() * rng.choice([-1, 1], (len(time_s), 1))
    arrivals_s = time_s + delay_s + rng.uniform(-0.003, 0.003, len(time_s))
    imu_s = np.arange(0, seconds, 1 / 50)
    imu_s = imu_s[rng.random(len(imu_s)) > 0.1]
    felt = hand.imu(imu_s)
    return (
        PoseTrack(arrivals_s, positions, quaternions, np.zeros(len(time_s), dtype=int)),
        ImuTrack(imu_s, felt[:, 3:], felt[:, :3]),
    )


def calibration_errors(seed):
    """The first 24 seeds take each arrangement of the axes, at the largest error and delay."""
    rng = np.random.default_rng([seed, 1])
    share = 1 if seed < len(ALL_AXES) else rng.random()
    direction = rng.normal(size=3)
    turn = Rotation.from_rotvec(20 * share * direction / np.linalg.norm(direction), degrees=True)
    axes, delay_s = ALL_AXES[seed % len(ALL_AXES)], 0.1 * share
    # As in a real calibration, the hand goes on until it has done enough.
    for seconds in (15, 30, 60, 120):
        poses, imu = hand_recording(seed, axes, turn, delay_s, seconds)
        if progress(poses).is_enough:
            break
    found = calibrate(poses, imu)
    found_turn = Rotation.from_euler("xyz", found.misalignment_deg(), degrees=True)
    return {
        "axes found": [found.axes == axes],
        "misalignment error (deg)": np.degrees((found_turn * turn.inv()).magnitude()),
        "seconds": seconds,
        "delay error (ms)": 1000 * abs(found.lag_s - delay_s),
    }
