"""The paper's observer, for a pilot who is exact."""
