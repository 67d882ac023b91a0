"""Array types, and the run-finding that several packages need."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
ComplexArray = NDArray[np.complexfloating[Any, Any]]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]

# Added to what may be zero before a division or a logarithm. Its square does not underflow.
TINY = 1e-100


def true_runs(mask: Mask, breaks: Mask | None = None) -> list[slice]:
    """The stretches over which `mask` holds. One also ends before each True in `breaks`."""
    starts_here = np.ones(len(mask), dtype=bool)
    starts_here[1:] = mask[1:] != mask[:-1]
    if breaks is not None:
        starts_here |= breaks
    edges = [*np.flatnonzero(starts_here).tolist(), len(mask)]
    return [slice(start, stop) for start, stop in pairwise(edges) if mask[start]]


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
