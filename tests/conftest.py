import os

# Tests run in parallel, and each on one thread.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import pytest
from helpers.support import fly
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture
def flown(tmp_path):
    """Fly a config, given as keywords, on the embedded simulator."""
    return lambda **keys: fly(tmp_path, **keys)
