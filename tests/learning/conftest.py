import pytest

from pilotirl_gcs.learning.response.assessment import ERROR_LAWS


@pytest.fixture
def without_ocm(monkeypatch):
    """It is the slowest law to fit, and has tests of its own."""
    monkeypatch.delitem(ERROR_LAWS, "ocm")
