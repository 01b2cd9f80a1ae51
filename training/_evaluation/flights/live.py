"""Watching a flight in a window while it is flown, and flying it from the keyboard."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from bandit_gym._rendering.frame import HEIGHT, WIDTH, draw_scene, framing
from bandit_gym._rendering.painter import INK, font
from bandit_gym._rendering.readouts import MARGIN, RULE
from bandit_gym._rendering.recorder import Recorder
from bandit_gym._rendering.window import Window

from ....agents._pilot import Pilot

# Along the picture's right, up and depth.
_DIRECTIONS = {
    "right": (1, 0, 0),
    "left": (-1, 0, 0),
    "up": (0, 1, 0),
    "down": (0, -1, 0),
    "w": (0, 0, 1),
    "s": (0, 0, -1),
}
_KEYS = "Arrows: move across the picture    W, S: away, nearer    Space: stop    Enter: hand over    Esc: close"
_STRIP = 26  # pixels
_LAST_LOOKS = 15  # tenths of a second, for which the last frame stays


class Watched:
    """An agent whose flight is shown before each of its decisions. Once the window is closed, it flies on unseen."""

    def __init__(self, agent: Any, env: Any, window: Window, name: str, pilot: Pilot | None = None) -> None:
        self._agent, self._window, self._name, self._pilot = agent, window, name, pilot
        self._recorder = Recorder(env.unwrapped._simulator)

    def predict(self, observation: Any, **given: Any) -> Any:
        self._recorder.record()
        for key in self._window.show(self._recorder.time(0), self._frame):
            self._press(key)
        if self._pilot and not self._window.is_open:
            self._pilot.hand_over()
        return self._agent.predict(observation, **given)

    def show_the_end(self) -> None:
        window = Window() if self._window.is_open else self._window  # at the real pace
        for look in range(_LAST_LOOKS):
            window.show(look / 10, self._frame, always=not look)
        window.close()

    def _press(self, key: str) -> None:
        if self._pilot is None:
            return
        if key in _DIRECTIONS:
            self._pilot.nudge(_DIRECTIONS[key] @ framing(self._recorder.scene(0)).axes)
        elif key == "space":
            self._pilot.stop()
        elif key in ("return", "enter"):
            self._pilot.hand_over()

    def _frame(self) -> NDArray[np.uint8]:
        pilot, note = self._pilot, self._name
        if pilot is not None:
            commanded = f"you command {100 * np.linalg.norm(pilot.velocity_H):.1f} cm/s"
            note = f"{self._name} flies" if pilot.handed_over else commanded
            note += " · the safety filter overrides" * bool(self._agent.intervened.any())
        frame = draw_scene(dataclasses.replace(self._recorder.scene(0), note=note))
        if pilot is None:
            return frame
        whole = Image.new("RGB", (WIDTH, HEIGHT + _STRIP), RULE)
        whole.paste(Image.fromarray(frame))
        ImageDraw.Draw(whole).text((MARGIN, HEIGHT + _STRIP / 2), _KEYS, INK, font(12), "lm")
        return np.array(whole)
