"""From the window's events to the state of the mouse and the keys."""

import pygame

from ...pilots.seat import Controls
from .canvas import Canvas
from .plan_view import VIEW

# For forward, right, down and yaw: the key for each way. They go by place, on any layout.
_KEYS = (
    (pygame.KSCAN_UP, pygame.KSCAN_DOWN),
    (pygame.KSCAN_RIGHT, pygame.KSCAN_LEFT),
    (pygame.KSCAN_S, pygame.KSCAN_W),
    (pygame.KSCAN_D, pygame.KSCAN_A),
)


class Inputs:
    def __init__(self) -> None:
        self._keys_down: set[int] = set()
        self._button_down = False
        self.leaving = False

    def take(self, event: pygame.Event) -> None:
        match event.type:
            case pygame.QUIT:
                self.leaving = True
            case pygame.KEYDOWN if event.key == pygame.K_ESCAPE:
                self.leaving = True
            case pygame.KEYDOWN:
                self._keys_down.add(event.scancode)
            case pygame.KEYUP:
                self._keys_down.discard(event.scancode)
            case pygame.MOUSEBUTTONDOWN | pygame.MOUSEBUTTONUP if (
                event.button == pygame.BUTTON_LEFT
            ):
                self._button_down = event.type == pygame.MOUSEBUTTONDOWN
            case pygame.WINDOWFOCUSLOST:
                # What is released elsewhere is never heard of here.
                self._keys_down.clear()
                self._button_down = False

    def controls(self, canvas: Canvas) -> Controls:
        if not pygame.key.get_focused():
            return Controls()
        offset = (canvas.on_page(pygame.mouse.get_pos()) - VIEW.center) / (VIEW.width / 2)
        down = self._keys_down
        return Controls(
            pointer_right=offset.x,
            pointer_up=-offset.y,
            keys=tuple(int(plus in down) - int(minus in down) for plus, minus in _KEYS),
            dead_man=self._button_down or pygame.KSCAN_SPACE in down,
        )
