"""A scripted pilot under Xvfb. It sees only the screen's pixels, and acts only through X events."""

import mmap
import os
import shutil
import struct
import subprocess
import threading
import time
from collections import deque
from contextlib import suppress

import numpy as np

from helpers.support import solve_axis_cost
from pilotirl_gcs.model.state import AXIS_STATES

WIDTH, HEIGHT = 1440, 900
# What anyone would learn from a look at the window, which opens in the middle of the screen.
TARGET_X, TARGET_Y, VIEW_RADIUS = 720, 490, 300
HEIGHT_COLUMN, HEADING_ROW, PIXELS_A_DEGREE = 1080, 136, 5
CARD_PIXEL = 750, 448
HUB, NEEDLE, CARD, AMBER = 0xFFFFFF, 0x56BEFF, 0x243046, 0xFFB840
# With the vehicle this far out, the marker may have left the middle of the view.
NEAR_THE_EDGE = 260

GLANCE_S = 0.01
KEYS = [{1: "Up", -1: "Down"}, {1: "Right", -1: "Left"}, {1: "s", -1: "w"}, {1: "d", -1: "a"}]


def has_xvfb():
    return bool(shutil.which("Xvfb") and shutil.which("xdotool"))


class Desktop:
    """An X server of our own, with no network port."""

    def __init__(self, folder):
        ours, theirs = os.pipe()
        options = f"-screen 0 {WIDTH}x{HEIGHT}x24 -nolisten tcp -noreset -nocursor".split()
        command = ["Xvfb", "-displayfd", str(theirs), "-fbdir", folder, *options]
        self._server = subprocess.Popen(command, pass_fds=[theirs], stderr=subprocess.DEVNULL)
        os.close(theirs)
        with os.fdopen(ours) as pipe:
            self.display = f":{int(pipe.readline())}"
        self.environment = os.environ | {"DISPLAY": self.display, "SDL_VIDEODRIVER": "x11"}
        with (folder / "Xvfb_screen0").open("rb") as file:
            image = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        header_bytes, *_, colours = struct.unpack_from(">20I", image)
        pixels = np.frombuffer(image, "<u4", WIDTH * HEIGHT, header_bytes + 12 * colours)
        self._pixels = pixels.reshape(HEIGHT, WIDTH)
        self._hands = subprocess.Popen(
            ["xdotool", "-"], stdin=subprocess.PIPE, text=True, bufsize=1, env=self.environment
        )

    def look(self, rows=slice(None), columns=slice(None)):
        return self._pixels[rows, columns] & 0xFFFFFF

    def do(self, action):
        print(action, file=self._hands.stdin)

    def take_focus_away(self):
        found = ["xdotool", "search", "--maxdepth", "0", "--name", ""]
        root = subprocess.check_output(found, env=self.environment, text=True).strip()
        self.do(f"windowfocus {root}")

    def screenshot(self, path):
        from matplotlib.image import imsave

        window = self.look(slice(50, 850), slice(80, 1360))
        imsave(path, np.dstack([window >> 16, window >> 8, window]).astype(np.uint8))

    def close(self):
        with suppress(OSError):
            self._hands.stdin.close()
        for process in (self._hands, self._server):
            process.terminate()
            process.wait()


def errors_on_screen(desktop, range_m):
    """Forward, right and down in metres, and heading in radians. NaN for what is not shown."""
    rows = slice(TARGET_Y - VIEW_RADIUS, TARGET_Y + VIEW_RADIUS)
    columns = slice(TARGET_X - VIEW_RADIUS, TARGET_X + VIEW_RADIUS)

    def middle(places):
        return places.mean() - VIEW_RADIUS if len(places) else np.nan

    view = desktop.look(rows, columns)
    hub = np.array([*map(middle, np.divmod(np.flatnonzero(view == HUB), 2 * VIEW_RADIUS))])
    if np.abs(hub).max() > NEAR_THE_EDGE:
        # The marker's spokes cross at its centre. An arrow to it is near enough.
        amber = view == AMBER
        hub -= np.array([amber.sum(axis=1).argmax(), amber.sum(axis=0).argmax()]) - VIEW_RADIUS
    height = middle(np.flatnonzero(desktop.look(rows, HEIGHT_COLUMN) == NEEDLE))
    heading = middle(np.flatnonzero(desktop.look(HEADING_ROW, columns) == NEEDLE))
    metres = np.array([-hub[0], hub[1], height]) * range_m / VIEW_RADIUS
    return np.append(metres, np.radians(heading / PIXELS_A_DEGREE))


def lqr_gains(model, q):
    """For each axis, the gains on the error and on its first three derivatives."""
    A, K, gains = model.matrices()[0], solve_axis_cost(model, q).K, np.zeros((4, 4))
    # The command reaches an axis's last state only, so the error's derivatives give them all.
    for axis, states in enumerate(AXIS_STATES):
        block = A[np.ix_(states, states)]
        derivatives = [np.linalg.matrix_power(block, n)[0] for n in range(len(states))]
        gains[axis, : len(states)] = K[axis, states] @ np.linalg.inv(derivatives)
    return gains


def position_gains(gain):
    """Of a pilot who sees only the position."""
    return np.tile([gain, 0, 0, 0], (4, 1))


class PixelPilot:
    """U(t) = -gains on the error and its derivatives at t - delay, from a polynomial through it."""

    def __init__(self, desktop, config, gains, delay_s):
        self._desktop, self._config, self._gains, self._delay_s = desktop, config, gains, delay_s
        self._seen = deque(maxlen=round(2 * delay_s / GLANCE_S))
        self._owed, self._pressed = np.zeros(4), [0] * 4
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()

    def _run(self):
        dead_man = "mouse{} 1" if self._config.pilot.kind == "mouse" else "key{} space"
        began_s = pressed_s = time.perf_counter()
        while not self._done.wait(GLANCE_S - (time.perf_counter() - began_s) % GLANCE_S):
            now_s = time.perf_counter()
            errors = errors_on_screen(self._desktop, self._config.window.range_m)
            prompted = self._desktop.look(*CARD_PIXEL) == CARD
            if np.isfinite(errors[0]):
                self._seen.append([now_s, *np.nan_to_num(errors)])
            if prompted and now_s > pressed_s + 0.5:
                self._desktop.do(f"{dead_man.format('up')}\n{dead_man.format('down')}")
                pressed_s = now_s
            is_flying = not prompted and np.isfinite(errors[0]) and len(self._seen) > 10
            self._act(self._command(now_s) if is_flying else np.zeros(4))

    def _command(self, now_s):
        seen = np.array(self._seen)
        # A command is held until the next glance, which makes it half a glance later on average.
        offsets_s = seen[:, 0] - (now_s + GLANCE_S / 2 - self._delay_s)
        terms = np.vander(offsets_s, 5, increasing=True) / [1, 1, 2, 6, 24]
        derivatives = np.linalg.lstsq(terms, seen[:, 1:], rcond=None)[0][:4]
        return -(self._gains * derivatives.T).sum(axis=1)

    def _act(self, command):
        pilot = self._config.pilot
        on_keys = pilot.flown
        if pilot.kind == "mouse":
            forward, right = np.clip(command[:2] / pilot.mouse.full_stick[:2], -1, 1) * VIEW_RADIUS
            self._desktop.do(f"mousemove {round(TARGET_X + right)} {round(TARGET_Y - forward)}")
            on_keys = [axis for axis in on_keys if axis > 1]
        for axis in on_keys:
            # A key is down for the share of the time that gives the command on average.
            share = np.clip(command[axis] / pilot.keyboard.full_stick[axis], -1, 1)
            self._owed[axis] = self._owed[axis] + share if share else 0
            wanted = int(np.clip(round(self._owed[axis]), -1, 1))
            self._owed[axis] -= wanted
            if wanted != self._pressed[axis]:
                for change, way in (("keyup", self._pressed[axis]), ("keydown", wanted)):
                    if way:
                        self._desktop.do(f"{change} --delay 0 {KEYS[axis][way]}")
                self._pressed[axis] = wanted
