"""Where a study's trials are kept, and which of them have been flown already."""

import hashlib
import json
import re
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..config.loading import parse_config, recorded
from ..config.schema import Config
from ..errors import InputError
from ..logs.reading import read_log
from ..logs.tlog.records import read_header
from ..model.state import SETPOINT_PERIOD_S

_TRIAL_NAME = re.compile(r"trial-(?P<number>\d+)(-try\d+)?")
# A person's trial counts only if they flew this share of it, and did not pause or land instead.
_LEAST_SHARE_FLOWN = 0.75
# Far from the seed of any trial, so that the practice does not rehearse one.
_PRACTICE_SEED_OFFSET = 100_000
_MOST_SEED = 2**31


@dataclass(frozen=True)
class Slot:
    """One trial of a study: where its log is if it was flown, or else where it will go."""

    config: Config
    log: Path
    flown: bool

    def next_attempt(self) -> "Slot":
        """An attempt that did not count stays on disk, and the next gets a name of its own."""
        return replace(self, log=_next_attempt(self.log))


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


def personal_folder(name: str | None, condition: str | None = None, is_person: bool = True) -> Path:
    """People share a config, so it cannot tell whose trials are whose. With no name, a new one."""
    who, what = (re.sub(r"\W+", "-", text or "").strip("-").lower() for text in (name, condition))
    parts = "person" if is_person else "synthetic", who or time.strftime("%Y%m%d-%H%M%S"), what
    return Path("flights") / "-".join(filter(None, parts))


def block_folder(folder: Path, number: int) -> Path:
    """By its place in the order, so that no path tells the participant the condition."""
    return folder / f"block-{number}"


def for_participant(config: Config, name: str | None) -> Config:
    """With seeds of their own in each condition, and a synthetic pilot's own q and delay.

    With one seed for all, the luck of its excitation would look like an effect of the condition.
    """
    protocol, pilot = config.protocol, config.pilot
    if not (name and (config.condition or protocol.q_spread or protocol.delay_spread_s)):
        return config
    who = f"participant {name.casefold()}"
    seed = int(config.rng(f"{who} in {config.condition}").integers(_MOST_SEED))
    *for_q, for_delay = config.rng(who).standard_normal(len(pilot.q) + 1)
    factors = np.exp(protocol.q_spread * np.array(for_q))
    later_s = SETPOINT_PERIOD_S * round(protocol.delay_spread_s * for_delay / SETPOINT_PERIOD_S)
    if pilot.kind == "ocm":
        weights = tuple((pilot.ocm.rate_weight / factors).tolist())
        delays_s = tuple(np.clip(np.add(pilot.ocm.delay_s, later_s), 0, 2).tolist())
        pilot = replace(pilot, ocm=replace(pilot.ocm, rate_weight=weights, delay_s=delays_s))
    elif not pilot.is_person:
        delay_s = float(np.clip(pilot.delay_s + later_s, 0, 2))
        pilot = replace(pilot, q=tuple((pilot.q * factors).tolist()), delay_s=delay_s)
    return replace(config, seed=seed, pilot=pilot)


def practice_slot(first: Slot) -> Slot:
    """In a folder of its own, where nothing takes it for a trial."""
    study = first.config
    config = replace(
        study, duration_s=study.protocol.practice_s, seed=study.seed + _PRACTICE_SEED_OFFSET
    )
    slot = Slot(config, first.log.parent / "practice" / "practice.tlog", flown=False)
    while slot.log.exists():
        slot = slot.next_attempt()
    return slot


def is_long_enough(config: Config, samples: int) -> bool:
    flown_s = samples * SETPOINT_PERIOD_S
    return not config.pilot.is_person or flown_s >= _LEAST_SHARE_FLOWN * config.duration_s


def plan_study(config: Config, trials: int, folder: Path) -> list[Slot]:
    return [_slot(config, folder, number) for number in range(1, trials + 1)]


def recorded_trials(folder: Path) -> tuple[list[Path], list[Path]]:
    """A folder's flights; and apart from them, the attempts that a resumed study flew again."""

    def is_superseded(path: Path) -> bool:
        return bool(_TRIAL_NAME.fullmatch(path.stem)) and _next_attempt(path).exists()

    logs = sorted(folder.glob("*.tlog"))
    return [log for log in logs if not is_superseded(log)], list(filter(is_superseded, logs))


def _trial_config(config: Config, number: int) -> Config:
    return replace(config, seed=config.seed + number - 1)


def _next_attempt(path: Path) -> Path:
    name, _, attempt = path.stem.partition("-try")
    return path.with_stem(f"{name}-try{int(attempt or 1) + 1}")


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
    flown = replace(flown, protocol=config.protocol)
    return recorded(_with_gamepad_numbers(flown)) == recorded(_with_gamepad_numbers(config))


def _with_gamepad_numbers(config: Config) -> Config:
    """Earlier releases recorded a gamepad's default numbers where the config gave none."""
    gamepad = config.pilot.gamepad.completed(is_known=False)
    return replace(config, pilot=replace(config.pilot, gamepad=gamepad))


def _slot(study: Config, folder: Path, number: int) -> Slot:
    slot = Slot(_trial_config(study, number), folder / f"trial-{number:02d}.tlog", flown=False)
    while slot.log.exists():
        if _counts(slot):
            return replace(slot, flown=True)
        slot = slot.next_attempt()
    return slot


def _counts(slot: Slot) -> bool:
    try:
        own = read_log(slot.log).own
    except InputError:
        return False
    if own and own.header and not _was_flown_with(own.header, slot.config):
        raise InputError(f"{slot.log} was flown with another config. Give --out a new folder")
    if not (own and own.ending and own.ending.get("outcome") == "completed"):
        return False
    return is_long_enough(slot.config, len(own.samples))
