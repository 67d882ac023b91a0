"""The gamepad pilot, through SDL's virtual joystick."""

import ctypes
import math
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers.support import ON_TARGET, ratios, run

from pilotirl_gcs import InputError, QuadcopterModel
from pilotirl_gcs.config.devices import Gamepad, Stick
from pilotirl_gcs.config.loading import parse_config
from pilotirl_gcs.flight.status import Phase
from pilotirl_gcs.logs.reading import read_log
from pilotirl_gcs.model.axis_cost import solve_axis_cost
from pilotirl_gcs.pilots.base import Intent
from pilotirl_gcs.pilots.gamepad import Device, GamepadPilot
from pilotirl_gcs.ui.gamepad_setup import calibrate

FORWARD, RIGHT, DOWN, YAW, DEAD_MAN, LAND = 4, 3, 1, 0, 4, 1


class VirtualPad:
    """pygame has no call for it, so this goes to the SDL library that pygame loaded."""

    def __init__(self, pygame):
        package = Path(pygame.__file__).parent
        places = [package.parent / "pygame_ce.libs", package / ".dylibs", package]
        found = [path for place in places for path in place.glob("*SDL2[-.]*")]
        if not found:
            pytest.skip("this pygame does not carry its own SDL")
        self._sdl = sdl = ctypes.CDLL(str(found[0]))
        sdl.SDL_JoystickOpen.restype = ctypes.c_void_p
        self.index = sdl.SDL_JoystickAttachVirtual(0, 6, 8, 0)
        self._handle = ctypes.c_void_p(sdl.SDL_JoystickOpen(self.index))

    def move(self, axis, value):
        raw = round(32767 * min(max(value, -1), 1))
        self._sdl.SDL_JoystickSetVirtualAxis(self._handle, axis, ctypes.c_int16(raw))

    def press(self, button, down=True):
        self._sdl.SDL_JoystickSetVirtualButton(self._handle, button, int(down))

    def unplug(self):
        self._sdl.SDL_JoystickDetachVirtual(self.index)


@pytest.fixture
def pad():
    pygame = pytest.importorskip("pygame")
    with pytest.raises(InputError, match="no gamepad number 99"):
        Device(99)  # It also starts SDL as a flight would.
    yield VirtualPad(pygame)
    pygame.quit()


@pytest.fixture
def piloted(flown, pad):
    def fly(hands, **keys):
        def each_period(rig):
            hands(rig, rig.flight.status)

        mapping = {"device": pad.index, "expo": 0, "dead_zone": 0, "frame": "local"}
        pilot = {"kind": "gamepad", "gamepad": mapping | {"full_stick": [2, 2, 2, 2]}}
        quiet = {"excitation": {"amplitude": 0.01}, "start": ON_TARGET, "duration_s": 10}
        return flown(each_period=each_period, pilot=pilot, **quiet | keys)

    return fly


def command(pilot, heading=0.0):
    pilot.intent()
    return pilot.command(np.zeros(12), heading)


def test_sticks_become_commands_through_dead_zone_expo_and_frame(pad):
    pilot = GamepadPilot(Gamepad(device=pad.index, dead_zone=0.2, expo=0.5))
    pad.move(FORWARD, -0.6)
    pad.move(YAW, 0.15)
    pad.move(DOWN, 1)
    assert command(pilot) == pytest.approx([0.3125, 0, 0.7, 0], abs=1e-3)
    assert command(pilot, heading=math.pi / 2) == pytest.approx([0, 0.3125, 0.7, 0], abs=1e-3)


@pytest.mark.parametrize("axis", [FORWARD, RIGHT, DOWN, YAW])
@pytest.mark.parametrize("shape", [{}, {"dead_zone": 0, "expo": 1}])
def test_control_passes_only_with_the_sticks_centred(pad, axis, shape):
    pilot = GamepadPilot(Gamepad(device=pad.index, **shape))
    pad.press(DEAD_MAN)
    for deflection in (1, 0.6, 0.07, -0.07):
        pad.move(axis, deflection)
        assert pilot.intent() == Intent.PAUSE
    for deflection in (0.02, 1):
        pad.move(axis, deflection)
        assert pilot.intent() == Intent.FLY


def test_a_mapping_that_the_device_lacks_is_refused(pad):
    with pytest.raises(InputError, match=r"pilot\.gamepad\.yaw: the device has 6 axes"):
        GamepadPilot(Gamepad(device=pad.index, yaw=Stick(axis=9)))


def test_calibration_prints_a_mapping_that_a_config_takes(pad):
    moves = [(0, 0), (2, -0.8), (2, 0.7), (5, 1), (5, -1), (0, 1), (0, -1), (1, 1), (1, -1)]
    script, device = iter([*moves, (3, 1), None]), Device(pad.index)

    def ask(_):
        move = next(script)
        for axis in range(6):
            pad.move(axis, move[1] if move and move[0] == axis else 0)
        pad.press(7, not move)
        return device.read()

    mapping = parse_config(yaml.safe_load(calibrate(ask))).pilot.gamepad
    assert mapping.forward == Stick(axis=2, calibration=(0.7, 0, -0.8))
    assert (mapping.right.axis, mapping.dead_man_axis, mapping.land_button) == (5, 3, 7)


def test_the_gamepad_command_shows_the_axes(pad, tmp_path):
    pad.move(2, 0.5)
    (tmp_path / "c.yaml").write_text(f"pilot: {{gamepad: {{device: {pad.index}}}}}")
    assert "axis 2   +0.50" in run("gamepad", "--config", tmp_path / "c.yaml").stdout


def test_the_cost_of_a_synthetic_pilot_on_the_sticks_is_learned(piloted, pad):
    K, seen = solve_axis_cost(QuadcopterModel(), [1, 2, 0.5, 1.5]).K, []
    rng, tremor = np.random.default_rng(0), np.zeros(4)

    def hands(rig, status):
        nonlocal tremor
        pad.press(DEAD_MAN)
        if status.sample:
            seen.append(status.sample.state)
            tremor = 0.93 * tremor + 0.01 * rng.normal(size=4)
            wanted = (tremor - K @ seen[max(len(seen) - 10, 0)]) / 2 * [-1, 1, 1, 1]
            for axis, value in zip((FORWARD, RIGHT, DOWN, YAW), wanted, strict=True):
                pad.move(axis, value)

    flight = piloted(hands, duration_s=60, target_series={"interval_s": 8, "spread": [0.5] * 4})
    assert (flight.outcome, flight.truth) == ("completed", None)
    assert flight.result.delay_s == pytest.approx(0.2, abs=0.03)
    assert ratios(flight.result) == pytest.approx([1, 2, 0.5, 1.5], rel=0.25)


def test_letting_go_of_the_dead_man_button_holds_and_records_nothing(piloted, pad):
    released = []

    def hands(rig, status):
        if rig.trial_s >= 2 and not released:
            released.append(rig.simulator.now_s)
        paused = bool(released) and rig.simulator.now_s < released[0] + 4
        pad.press(DEAD_MAN, not paused)
        pad.move(RIGHT, paused)

    flight = piloted(hands)
    samples = read_log(flight.report.log).own.samples
    resumed = np.diff(samples[:, 0]).argmax() + 1
    assert samples[resumed, 0] - samples[resumed - 1, 0] == pytest.approx(4, abs=0.05)
    assert np.abs(samples[resumed, 17:21]).max() < 1e-6, "the excitation fades in again"
    assert np.abs(samples[:, 2]).max() < 0.5


@pytest.mark.parametrize(
    ("act", "outcome", "reason"),
    [
        (lambda pad: pad.press(LAND), "completed", "land button"),
        (lambda pad: pad.unplug(), "aborted", "unplugged"),
        (lambda pad: pad.move(RIGHT, 1), "aborted", "leave the arena"),
    ],
)
def test_the_land_button_an_unplugged_pad_and_the_supervisor_land(
    piloted, pad, act, outcome, reason
):
    def hands(rig, status):
        if rig.trial_s < 1:
            pad.press(DEAD_MAN)
        elif status.phase == Phase.TRIAL:
            act(pad)

    flight = piloted(hands)
    assert (flight.outcome, flight.landed, flight.stayed_inside) == (outcome, True, True)
    assert reason in flight.reason
