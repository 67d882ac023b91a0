"""From a motion-capture system's frames to the vehicle's.

    p = W p_s        R = W R_s Wᵀ M

p_s (3,) and R_s (3, 3) are the body's position and rotation as the system gives them. p is in
north, east, down, and R takes the vehicle's forward, right, down axes there. W is `axes` as a
matrix, and M is the misalignment: the vehicle's attitude when R_s is the identity.
"""

import math

from ..config.bridge import Mocap, axes_matrix
from ..errors import InputError
from . import geometry
from .mocap.source import Sighting, Vector


class Frames:
    def __init__(self, settings: Mocap) -> None:
        if settings.axes is None:
            raise InputError(
                "bridge.mocap.axes is needed, and a wrong guess would crash the vehicle. "
                "`pilotirl bridge --calibrate` finds them"
            )
        self._W = axes_matrix(settings.axes).tolist()
        self._M = geometry.from_angles(*map(math.radians, settings.misalignment_deg))

    def to_vehicle(self, seen: Sighting) -> Sighting:
        # W R Wᵀ is the same turn, about the axis that W gives.
        x, y, z = self._turned(seen.rotation[:3])
        attitude = geometry.product((x, y, z, seen.rotation[3]), self._M)
        return seen._replace(position=self._turned(seen.position), rotation=attitude)

    def _turned(self, v: Vector) -> Vector:
        """W times a vector."""
        north, east, down = self._W
        return geometry.dot(north, v), geometry.dot(east, v), geometry.dot(down, v)
