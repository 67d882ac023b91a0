"""The window's two pages: a flight, and words alone."""

import math

from pygame import Rect

from . import canvas as colours
from .canvas import PAGE, Canvas
from .gauges import draw_figures, draw_heading, draw_height
from .messages import Layout, Prompt, Scene
from .plan_view import MAP, VIEW, draw_arena, draw_close_up

_MARGIN = 40
_CARD_WIDTH, _CARD_PADDING = 560, 18
_NOTICE_WIDTH = 900
_UNFOCUSED = Prompt("Click this window", ["The vehicle holds still while another one is in front."])


def draw_flight(canvas: Canvas, layout: Layout, scene: Scene, focused: bool) -> None:
    canvas.clear()
    _header(canvas, layout, scene)
    for draw in (draw_close_up, draw_height, draw_heading, draw_figures, draw_arena):
        draw(canvas, layout, scene)
    _legend(canvas, layout)
    if scene.awaits_pilot and layout.needs_focus and not focused:
        _card(canvas, _UNFOCUSED)
    elif scene.prompt:
        _card(canvas, scene.prompt)


def draw_notice(canvas: Canvas, notice: Prompt) -> None:
    canvas.clear()
    heights = [canvas.text_height(line, 21, _NOTICE_WIDTH) + 16 for line in notice.lines]
    y = PAGE.centery - (sum(heights) + 110) / 2
    canvas.text(notice.headline, (PAGE.centerx, y), 40, anchor="midtop", bold=True)
    canvas.line(colours.TARGET, (PAGE.centerx - 40, y + 68), (PAGE.centerx + 40, y + 68), 3)
    y += 100
    for line, height in zip(notice.lines, heights, strict=True):
        canvas.text(line, (PAGE.centerx, y), 21, anchor="midtop", wrap=_NOTICE_WIDTH)
        y += height


def _header(canvas: Canvas, layout: Layout, scene: Scene) -> None:
    minutes, seconds = divmod(math.ceil(scene.left_s), 60)
    canvas.text(layout.title, (_MARGIN, 44), 26, anchor="midleft", bold=True)
    right = PAGE.right - _MARGIN
    canvas.text(f"{minutes}:{seconds:02d}", (right - 40, 44), 30, anchor="midright", bold=True)
    canvas.text("left", (right, 48), 17, colours.QUIET, "midright")
    done = 1 - scene.left_s / layout.duration_s
    canvas.fill(colours.GRID, Rect(0, 0, PAGE.width, 5))
    canvas.fill(colours.QUIET, Rect(0, 0, PAGE.width * done, 5))


def _legend(canvas: Canvas, layout: Layout) -> None:
    top = MAP.bottom + 50
    canvas.text("CONTROLS", (MAP.left, top), 13, colours.QUIET, "bottomleft")
    for row, (control, effect) in enumerate(layout.legend):
        key = Rect(MAP.left, top + 10 + 42 * row, 120, 32)
        canvas.card(colours.CARD, key)
        canvas.text(control, key.center, 15)
        canvas.text(effect, (key.right + 14, key.centery), 16, colours.QUIET, "midleft")


def _card(canvas: Canvas, prompt: Prompt) -> None:
    """Low in the view, where it leaves the target in sight."""
    wrap = _CARD_WIDTH - 2 * _CARD_PADDING
    heights = [canvas.text_height(line, 17, wrap) + 8 for line in prompt.lines]
    card = Rect(0, 0, _CARD_WIDTH, 2 * _CARD_PADDING + 32 + sum(heights))
    card.midbottom = VIEW.centerx, VIEW.bottom - 20
    canvas.card(colours.CARD, card)
    y: float = card.top + _CARD_PADDING
    canvas.text(prompt.headline, (card.centerx, y), 23, anchor="midtop", bold=True)
    y += 38
    for line, height in zip(prompt.lines, heights, strict=True):
        canvas.text(line, (card.centerx, y), 17, anchor="midtop", wrap=wrap)
        y += height
