"""What the window tells a pilot to do."""

from ...config import schema
from ...flight.status import FlightStatus, Phase
from ...pilots.desk import pointer_axes
from ..summaries.blocks import sentence
from .messages import Prompt

_MOTIONS = ("forward, back", "left, right", "up, down", "turn")
_KEYS = ("↑ ↓", "← →", "W  S", "A  D")
_HOVER_TASK = "Keep the blue vehicle on the amber target, against the gusts."
_PATH_TASK = "Chase the amber target with the blue vehicle. It runs ahead of you on purpose."
_TO_FLY = {
    "mouse": (
        "Put the pointer in the middle ring and hold the left button. "
        "Then move it the way that you want to go: further is faster."
    ),
    "keyboard": "Let go of the other keys, then hold Space to fly.",
    "gamepad": "Centre the sticks, then hold the dead-man button to fly.",
}


def legend(pilot: schema.Pilot) -> list[tuple[str, str]]:
    if pilot.kind == "gamepad":
        return [("Dead-man", "hold to fly"), ("Land button", "land"), ("Esc", "land and stop")]
    if not pilot.at_desk:
        return [("Esc", "land and stop")]
    controls = list(_KEYS)
    for axis, movement in zip(pointer_axes(pilot), ("Mouse ↕", "Mouse ↔"), strict=True):
        if axis is not None:
            controls[axis] = movement
    dead_man = "Hold button" if pilot.kind == "mouse" else "Hold Space"
    steering = [(controls[axis], _MOTIONS[axis]) for axis in pilot.flown]
    return [(dead_man, "fly"), *steering, ("Esc", "land and stop")]


def flight_prompt(status: FlightStatus, pilot: schema.Pilot, *, on_path: bool) -> Prompt | None:
    task = _PATH_TASK if on_path else _HOVER_TASK
    to_fly = _TO_FLY.get(pilot.kind, "A synthetic pilot is flying.")
    match status.phase:
        case Phase.TRIAL:
            return None
        case Phase.PREFLIGHT | Phase.ARMING:
            return Prompt("Getting ready", [task])
        case Phase.CONFIRMING:
            return Prompt("Waiting for the operator", ["They start the flight at the terminal."])
        case Phase.TAKEOFF | Phase.TO_START:
            return Prompt("Going to the start", [task])
        case Phase.PAUSED if status.trial_s is None:
            return Prompt("Ready when you are", [task, to_fly])
        case Phase.PAUSED:
            return Prompt("Paused" if on_path else "Paused, with the clock running", [to_fly])
    ending = status.ending
    if status.phase == Phase.HANDED_OVER:
        return Prompt("The flight was taken over", ["Your controls do nothing now."])
    if ending and ending.outcome != "completed":
        return Prompt("The flight was stopped", [sentence(ending.reason or "it was not completed")])
    return Prompt("Done", ["You can let go. The vehicle lands by itself."])


def rest(left_s: int, next_title: str, is_repeat: bool) -> Prompt:
    lines = [f"{next_title} gets ready in {left_s} s, and starts when you do."]
    if is_repeat:
        lines.insert(0, "That trial was cut short, so you will fly it again.")
    return Prompt("Rest your hand", lines)
