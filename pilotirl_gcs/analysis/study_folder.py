"""Where a study's trials are kept, and which of them have been flown already."""

import hashlib
import itertools
import json
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..config.loading import parse_config, recorded
from ..config.schema import Config
from ..errors import InputError
from ..logs.reading import read_log
from ..logs.records import read_header

_TRIAL_NAME = re.compile(r"trial-(?P<number>\d+)(?:-try(?P<attempt>\d+))?")


@dataclass(frozen=True)
class Slot:
    """One trial of a study: where its log is if it was flown, or else where it will go."""

    config: Config
    log: Path
    flown: bool


def default_folder(config: Config) -> Path:
    """The folder in which this config's study was begun, or else a new one.

    The digest in a folder's name changes whenever a release adds a config key. So a study is
    recognised by the flights in its folder.
    """
    digest = hashlib.sha256(json.dumps(recorded(config)).encode()).hexdigest()
    new = Path("flights") / f"study-{digest[:8]}"
    if new.exists():
        return new
    earlier = sorted(new.parent.glob("study-" + "[0-9a-f]" * 8))
    return next((folder for folder in earlier if _holds_study(folder, config)), new)


def plan_study(config: Config, trials: int, folder: Path) -> list[Slot]:
    return [_slot(config, folder, number) for number in range(1, trials + 1)]


def recorded_trials(folder: Path) -> tuple[list[Path], list[Path]]:
    """A folder's flights; and apart from them, the attempts that a resumed study flew again."""

    def is_superseded(path: Path) -> bool:
        name = _TRIAL_NAME.fullmatch(path.stem)
        if not name:
            return False
        return _trial_path(folder, int(name["number"]), int(name["attempt"] or 1) + 1).exists()

    logs = sorted(folder.glob("*.tlog"))
    return [log for log in logs if not is_superseded(log)], list(filter(is_superseded, logs))


def _trial_config(config: Config, number: int) -> Config:
    return replace(config, seed=config.seed + number - 1)


def _trial_path(folder: Path, number: int, attempt: int) -> Path:
    suffix = f"-try{attempt}" if attempt > 1 else ""
    return folder / f"trial-{number:02d}{suffix}.tlog"


def _holds_study(folder: Path, config: Config) -> bool:
    for path in sorted(folder.glob("*.tlog")):
        if (name := _TRIAL_NAME.fullmatch(path.stem)) and (header := read_header(path)):
            return _was_flown_with(header, _trial_config(config, int(name["number"])))
    return False


def _was_flown_with(header: dict[str, Any], config: Config) -> bool:
    """Reading the recorded config again gives the keys that were added since their defaults."""
    try:
        flown = parse_config(header.get("config", {}))
    except InputError:
        return False
    # More trials, or longer rests, do not change what one trial is.
    return recorded(replace(flown, protocol=config.protocol)) == recorded(config)


def _slot(study: Config, folder: Path, number: int) -> Slot:
    """An attempt that was not completed stays on disk, and the next gets a name of its own."""
    config = _trial_config(study, number)
    for attempt in itertools.count(1):
        path = _trial_path(folder, number, attempt)
        if not path.exists():
            break
        try:
            own = read_log(path).own
        except InputError:
            continue
        if own and own.header and not _was_flown_with(own.header, config):
            raise InputError(f"{path} was flown with another config. Give --out a new folder")
        if own and own.ending and own.ending.get("outcome") == "completed":
            return Slot(config, path, flown=True)
    return Slot(config, path, flown=False)
