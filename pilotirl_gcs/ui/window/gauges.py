"""The errors in height and heading, and all four errors in figures."""

import math

from pygame import Rect, Vector2

from ...model.state import wrap
from . import canvas as colours
from .canvas import Canvas, Colour
from .messages import Layout, Scene
from .plan_view import VIEW

HEIGHT = Rect(VIEW.right + 16, VIEW.top, 56, VIEW.height)
HEADING = Rect(VIEW.left, VIEW.top - 60, VIEW.width, 44)
HEADING_RANGE_DEGREES = 60

_FIGURES = Rect(1056, VIEW.top, 184, 360)
_HEIGHT_TICKS = 15
_HEADING_TICK_DEGREES = 10
# Each axis's label, and its words for a positive and a negative error.
_WORDS = (
    ("FORWARD", "ahead", "behind"),
    ("SIDEWAYS", "right", "left"),
    ("HEIGHT", "low", "high"),
    ("HEADING", "right", "left"),
)


def draw_height(canvas: Canvas, layout: Layout, scene: Scene) -> None:
    """On the same scale as the view beside it, with the ceiling and the floor."""

    def level(z: float) -> float:
        y = HEIGHT.centery + (z - scene.target.z) * HEIGHT.height / 2 / layout.range_m
        return min(max(y, HEIGHT.top), HEIGHT.bottom)

    ceiling, floor = map(level, layout.arena.z)
    canvas.fill(colours.SOLID, HEIGHT)
    canvas.fill(colours.PANEL, Rect(HEIGHT.left, ceiling, HEIGHT.width, floor - ceiling))
    canvas.text("HEIGHT", (HEIGHT.centerx, HEIGHT.top - 8), 13, colours.QUIET, "midbottom")
    for tick in range(1 - _HEIGHT_TICKS, _HEIGHT_TICKS):
        y = HEIGHT.centery + tick * HEIGHT.height / 2 / _HEIGHT_TICKS
        canvas.line(colours.RULE, (HEIGHT.left, y), (HEIGHT.left + (6 if tick % 5 else 14), y))
    canvas.line(colours.TARGET, HEIGHT.midleft, HEIGHT.midright, 2)
    if scene.vehicle:
        y = level(scene.vehicle.z)
        _needle(canvas, (HEIGHT.right - 1, y), (HEIGHT.left + 12, y), _colour(layout, 2))


def draw_heading(canvas: Canvas, layout: Layout, scene: Scene) -> None:
    def across(degrees: float) -> float:
        return HEADING.centerx + min(max(degrees / HEADING_RANGE_DEGREES, -1), 1) * VIEW.width / 2

    canvas.fill(colours.PANEL, HEADING)
    canvas.text("HEADING", (HEADING.left, HEADING.top - 4), 13, colours.QUIET, "bottomleft")
    step = _HEADING_TICK_DEGREES
    for degrees in range(step - HEADING_RANGE_DEGREES, HEADING_RANGE_DEGREES, step):
        x, length = across(degrees), 6 if degrees % 30 else 14
        canvas.line(colours.RULE, (x, HEADING.bottom - 1), (x, HEADING.bottom - length))
    canvas.line(colours.TARGET, HEADING.midtop, HEADING.midbottom, 2)
    if scene.vehicle:
        x = across(math.degrees(wrap(scene.vehicle.yaw - scene.target.yaw)))
        _needle(canvas, (x, HEADING.top), (x, HEADING.bottom - 8), _colour(layout, 3))


def draw_figures(canvas: Canvas, layout: Layout, scene: Scene) -> None:
    vehicle, target = scene.vehicle, scene.target
    if not vehicle:
        return
    level = Vector2(vehicle.x - target.x, vehicle.y - target.y).rotate_rad(-layout.frame_yaw)
    errors = [100 * level.x, 100 * level.y, 100 * (vehicle.z - target.z)]
    errors.append(math.degrees(wrap(vehicle.yaw - target.yaw)))
    for axis, (label, positive, negative) in enumerate(_WORDS):
        left, top = _FIGURES.left, _FIGURES.top + axis * _FIGURES.height / len(_WORDS)
        error, is_own = round(errors[axis]), axis in layout.flown
        heading = label if is_own else f"{label}, automatic"
        canvas.text(heading, (left, top), 13, colours.QUIET, "topleft")
        # The digits keep their place, so that they do not flicker sideways.
        colour, y = colours.INK if is_own else colours.RULE, top + 38
        canvas.text(str(abs(error)), (left + 52, y), 24, colour, "midright")
        way = "" if error == 0 else positive if error > 0 else negative
        unit = "°" if axis == 3 else " cm"
        canvas.text(f"{unit} {way}", (left + 53, y + 2), 18, colour, "midleft")


def _colour(layout: Layout, axis: int) -> Colour:
    return colours.VEHICLE if axis in layout.flown else colours.QUIET


def _needle(
    canvas: Canvas, base: tuple[float, float], tip: tuple[float, float], colour: Colour
) -> None:
    side = (Vector2(tip) - base).normalize().rotate(90) * 8
    canvas.polygon(colour, [tip, side + base, base - side])
