"""Dividing the data into parts, which are left out in turn to test and to doubt a fit."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..trial import Plant, Trial

FEWEST_PARTS = 4
_PARTS_OF_FEW_TRIALS = 8
_MOST_PARTS = 10
# A part should hold a whole swing of the slowest motion that a person follows.
_USUAL_SHORTEST_PART_S = 10.0
_SHORTEST_PIECE_S = 3.0


@dataclass(frozen=True)
class Piece:
    """The rows of one stretch that fall in one part."""

    rows: slice
    part: int


@dataclass(frozen=True)
class Stretch:
    samples: Trial
    """Evenly spaced, with no pause."""
    trial: int
    pieces: list[Piece]


@dataclass(frozen=True)
class Division:
    stretches: list[Stretch]
    parts: int
    by_trial: bool
    """Whether the parts are whole trials."""
    max_delay_s: float


def divide(plant: Plant, trials: list[Trial], max_delay_s: float) -> Division:
    """With enough trials, each is a part, or a few in a row are. Fewer trials are cut up."""
    usable = {
        index: stretches
        for index, trial in enumerate(trials)
        if (stretches := _long_stretches(plant, trial, max_delay_s))
    }
    total_s = sum(stretch.duration_s for stretches in usable.values() for stretch in stretches)
    by_trial = len(usable) >= FEWEST_PARTS
    wanted = np.clip(round(total_s / _USUAL_SHORTEST_PART_S), FEWEST_PARTS, _PARTS_OF_FEW_TRIALS)
    found: list[Stretch] = []
    elapsed_s = 0.0
    for order, (index, stretches) in enumerate(usable.items()):
        for stretch in stretches:
            # The first command that is used needs the state from a whole delay earlier.
            first, stop = lead_rows(stretch, max_delay_s), len(stretch.time_s)
            if by_trial:
                part = order * min(len(usable), _MOST_PARTS) // len(usable)
                pieces = [Piece(slice(first, stop), part)]
            else:
                pieces = _cut(stretch, first, elapsed_s, total_s / wanted)
            found.append(Stretch(stretch, index, pieces))
            elapsed_s += stretch.duration_s
    return _renumbered(found, by_trial, max_delay_s)


def lead_rows(stretch: Trial, max_delay_s: float) -> int:
    return int(np.ceil(max_delay_s / stretch.period_s))


def _long_stretches(plant: Plant, trial: Trial, max_delay_s: float) -> list[Trial]:
    shortest_s = _SHORTEST_PIECE_S + max_delay_s
    return [run.evened(plant) for run in trial.runs() if run.duration_s >= shortest_s]


def _cut(stretch: Trial, first: int, began_s: float, part_s: float) -> list[Piece]:
    """Equal pieces, each given to the part in which its middle falls."""
    most = int(stretch.period_s * (len(stretch.time_s) - first) / _SHORTEST_PIECE_S)
    count = max(min(round(stretch.duration_s / part_s), most), 1)
    edges = np.linspace(first, len(stretch.time_s), count + 1).astype(int).tolist()
    return [
        Piece(slice(start, stop), int((began_s + stretch.period_s * (start + stop) / 2) / part_s))
        for start, stop in pairwise(edges)
    ]


def _renumbered(stretches: list[Stretch], by_trial: bool, max_delay_s: float) -> Division:
    """A part that got no piece leaves no hole in the numbering."""
    used = sorted({piece.part for stretch in stretches for piece in stretch.pieces})
    renumbered = [
        Stretch(s.samples, s.trial, [Piece(p.rows, used.index(p.part)) for p in s.pieces])
        for s in stretches
    ]
    return Division(renumbered, len(used), by_trial, max_delay_s)
