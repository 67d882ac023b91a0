"""A MAVLink ground station that learns what a drone pilot is optimising.

The names in `__all__` are the public Python API. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"
__all__ = [
    "Estimate",
    "InputError",
    "LqrSolution",
    "ObserverSettings",
    "QuadcopterModel",
    "Rhso",
    "Status",
    "solve_lqr",
]

if TYPE_CHECKING:
    from .errors import InputError
    from .learning.rhso import Estimate, Rhso
    from .learning.settings import ObserverSettings
    from .learning.status import Status
    from .model.lqr import LqrSolution, solve_lqr
    from .model.quadcopter import QuadcopterModel

# Loaded on first use, so that `pilotirl --help` does not wait for NumPy.
_HOMES = {
    "Estimate": ".learning.rhso",
    "InputError": ".errors",
    "LqrSolution": ".model.lqr",
    "ObserverSettings": ".learning.settings",
    "QuadcopterModel": ".model.quadcopter",
    "Rhso": ".learning.rhso",
    "Status": ".learning.status",
    "solve_lqr": ".model.lqr",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
