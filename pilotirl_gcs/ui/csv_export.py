"""A replay's samples as CSV. Every cell is a number, so none can run as a formula."""

import numpy as np

from ..analysis.replay import Replay
from ..logs.tables.trials import SAMPLE_COLUMNS


def samples_csv(replay: Replay) -> str:
    """`repr` gives the shortest digits that read back as the same float."""
    headings = ",".join(["log_time_s", *SAMPLE_COLUMNS])
    rows = np.column_stack([replay.log_time_s, replay.table])
    return "\n".join([headings, *(",".join(map(repr, row.tolist())) for row in rows), ""])
