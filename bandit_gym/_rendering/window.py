"""A window that shows frames at the pace of the simulated time, and reports the keys that are pressed."""

import os
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._io.errors import InputError
from bandit_gym._io.extras import require_extra

_SHORTEST_FRAME = 1 / 25  # s; drawing more often would hold up a fast replay
_LONGEST_WAIT = 1.0  # s
_KEY_REPEAT = (250, 120)  # ms until a held key repeats, and between repeats


def _pygame() -> Any:
    os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
    import pygame

    return pygame


class Window:
    """It holds no object of pygame's, so that an environment with a window can still be copied."""

    def __init__(self, speed: float = 1.0) -> None:
        require_extra("watch", "a window", "pygame")
        self.is_open, self._speed = True, speed
        self._due, self._drawn, self._time = 0.0, 0.0, 0.0
        self._start()

    def _start(self) -> None:
        pygame = _pygame()
        try:
            pygame.display.init()
            unseen = pygame.display.get_driver() in ("dummy", "offscreen") and "SDL_VIDEODRIVER" not in os.environ
        except pygame.error:
            unseen = True
        if unseen:
            pygame.display.quit()
            raise InputError('there is no display for a window; use render_mode="rgb_array", or `fly --video`')
        pygame.key.set_repeat(*_KEY_REPEAT)

    def show(self, seconds: float, draw: Callable[[], NDArray[np.uint8]], always: bool = False) -> list[str]:
        """Wait until this simulated time is due, and draw unless a frame has just been. Returns the new keys' names."""
        if not self.is_open:
            return []
        pygame, now = _pygame(), time.perf_counter()
        if not pygame.display.get_init():
            self._start()
        self._due = max(self._due + min(max(seconds - self._time, 0.0) / self._speed, _LONGEST_WAIT), now - 0.1)
        self._time = seconds
        time.sleep(max(self._due - now, 0.0))
        if always or time.perf_counter() - self._drawn >= _SHORTEST_FRAME:
            self._paint(draw())
            self._drawn = time.perf_counter()
        events = pygame.event.get()
        keys = [pygame.key.name(event.key) for event in events if event.type == pygame.KEYDOWN]
        if "escape" in keys or any(event.type == pygame.QUIT for event in events):
            self.close()
        return keys

    def _paint(self, frame: NDArray[np.uint8]) -> None:
        pygame, size = _pygame(), frame.shape[1::-1]
        if pygame.display.get_surface() is None:
            pygame.display.set_mode(size, pygame.RESIZABLE)
            pygame.display.set_caption("Bandit Gym")
        screen, picture = pygame.display.get_surface(), pygame.image.frombuffer(frame.tobytes(), size, "RGB")
        place = picture.get_rect().fit(screen.get_rect())
        screen.fill("black")
        screen.blit(picture if place.size == size else pygame.transform.smoothscale(picture, place.size), place)
        pygame.display.flip()

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            _pygame().display.quit()
