"""Keeping the linear algebra on one thread."""

from collections.abc import Iterator
from contextlib import contextmanager

# SciPy brings a BLAS of its own, which must be loaded before it can be limited.
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_limits


@contextmanager
def single_threaded_maths() -> Iterator[None]:
    """The matrices are small, and one thread gives the same digits on every run."""
    with threadpool_limits(1):
        yield
