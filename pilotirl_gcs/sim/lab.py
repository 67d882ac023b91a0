"""The simulator in a motion-capture lab: its only position is what comes back from the bridge."""

import math
from collections import deque

import numpy as np

from ..config.loading import load_signer
from ..config.schema import Config
from ..errors import InputError
from ..link.address import parse_address
from ..link.dialect import Message, mav
from ..link.framing import Encoder, FrameSplitter
from ..model.state import POSE, YAW, wrap
from .airframes import STEP_S, Floats
from .autopilot import COMPONENT, SYSTEM
from .estimator import Estimator
from .simulator import Simulator

# In steps of the simulator: 100 frames a second, each 10 ms old, and the IMU at 50 Hz.
_STEPS_A_FRAME = 2
_CAMERA_LATENCY_STEPS = 2
_STEPS_AN_IMU_SAMPLE = 4
# The share of its difference from each pose by which the estimate moves.
_FUSION_GAIN = 0.1


class VisionEstimator(Estimator):
    """The truth, shifted and turned by however much the poses differ from it."""

    def __init__(self, noise_scale: float, rng: np.random.Generator) -> None:
        super().__init__(noise_scale, rng)
        self._offset = np.zeros(4)
        self._fused_at_s: float | None = None
        self._pose_resets = 0
        self.is_hidden = False

    def lose_motion_capture(self, now_s: float) -> None:
        self.is_hidden = True

    def fuse(self, m: Message, truth: Floats, now_s: float) -> None:
        change = np.array([m.x, m.y, m.z, m.yaw]) - np.array(truth)[POSE] - self._offset
        if not np.isfinite(change).all():
            return
        change[3] = wrap(change[3])
        if self._fused_at_s is None or m.reset_counter != self._pose_resets:
            self._offset += change
        else:
            self._offset += _FUSION_GAIN * change
        self._fused_at_s, self._pose_resets = now_s, m.reset_counter

    def read(self, truth: Floats, now_s: float) -> Floats:
        estimate = np.array(super().read(truth, now_s))
        estimate[POSE] += self._offset
        estimate[YAW] = wrap(estimate[YAW])
        return list(estimate.tolist())

    def _blind_s(self, now_s: float) -> float:
        never_s = 10.0  # Longer than EKF2 coasts for.
        return never_s if self._fused_at_s is None else min(now_s - self._fused_at_s, never_s)


class Lab:
    def __init__(self, config: Config, *, is_carried: bool) -> None:
        from .hand import Hand
        from .natnet_server import NatNetServer

        self._vehicle_link = config.bridge.vehicle
        self._estimator = VisionEstimator(config.sim.noise, config.rng("sensors"))
        signer = load_signer(config)
        self.simulator = Simulator(config, signer, self._estimator)
        self._encoder = Encoder(SYSTEM, COMPONENT, signer.sign if signer else None)
        self._server = NatNetServer(config.bridge.mocap, config.rng("cameras"))
        self._hand = Hand(config.rng("hand")) if is_carried else None
        self._splitter = FrameSplitter()
        self._truths: deque[Floats] = deque(maxlen=_CAMERA_LATENCY_STEPS + 1)
        self._times_s: deque[float] = deque(maxlen=_CAMERA_LATENCY_STEPS + 1)
        self._frame_due_s = self._imu_due_s = -math.inf

    def link_to_bridge(self) -> str:
        """The far end of `bridge.vehicle`, on loopback."""
        address = parse_address(str(self._vehicle_link))
        if address.scheme == "udpin":
            host = "127.0.0.1" if address.place == "0.0.0.0" else address.place
            return f"udpout:{host}:{address.number}"
        if address.scheme == "udpout":
            return f"udpin:{address.place}:{address.number}"
        raise InputError("the simulator speaks UDP. Set bridge.vehicle to udpin:127.0.0.1:14550")

    def hear(self, packet: bytes) -> None:
        for frame in self._splitter.feed(packet):
            if frame.message_id == mav.MAVLINK_MSG_ID_VISION_POSITION_ESTIMATE and self._truths:
                self._estimator.fuse(frame.decode(), self._truths[0], self.simulator.now_s)

    def step(self) -> list[bytes]:
        """Call it after each step of the simulator. Gives more packets from the vehicle."""
        now_s, airframe = self.simulator.now_s, self.simulator.airframe
        if self._hand:
            airframe.state[:12] = self._hand.state(np.array([now_s]))[0].tolist()
        self._truths.append(airframe.state[:12])
        self._times_s.append(now_s)
        if now_s >= self._frame_due_s:
            self._frame_due_s = now_s + (_STEPS_A_FRAME - 0.5) * STEP_S
            truth = self._truths[0]
            pose = None if self._estimator.is_hidden else [*truth[:3], *truth[6:9]]
            self._server.send_frame(now_s, self._times_s[0], pose)
        if not self._hand or now_s < self._imu_due_s:
            return []
        self._imu_due_s = now_s + (_STEPS_AN_IMU_SAMPLE - 0.5) * STEP_S
        felt, other_sensors = self._hand.imu(np.array([now_s]))[0].tolist(), [0] * 8
        message = mav.MAVLink_highres_imu_message(round(now_s * 1e6), *felt, *other_sensors)
        return [self._encoder.encode(message)]

    def close(self) -> None:
        self._server.close()
