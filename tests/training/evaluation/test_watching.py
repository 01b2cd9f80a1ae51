"""The window, the keyboard and the video."""

import json
import os
import shutil
import subprocess
import sys
import time

import av
import gymnasium
import numpy as np
import pygame
import pytest
from PIL import ImageGrab

from bandit_gym import InputError
from bandit_gym._rendering.window import Window
from bandit_gym.training import fly
from bandit_gym.training._cli.main import main


@pytest.fixture
def unseen_screen(monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")


@pytest.fixture
def press(monkeypatch, unseen_screen):
    """Presses keys at given simulated times, through pygame's own queue."""

    def schedule(keys):
        show = Window.show

        def pressing(window, seconds, *rest, **options):
            for key in keys.pop(round(seconds, 1), ()):
                pygame.event.post(pygame.event.Event(pygame.KEYDOWN, key=key))
            return show(window, seconds, *rest, **options)

        monkeypatch.setattr(Window, "show", pressing)

    return schedule


def test_the_human_mode_shows_the_frame_that_rgb_array_returns(unseen_screen):
    human, array = (gymnasium.make("Bandit/Dock-v0", render_mode=mode) for mode in ("human", "rgb_array"))
    for env in (human, array):
        env.reset(seed=0)
        env.step(np.ones(8))
    assert human.render() is None
    assert np.array_equal(pygame.surfarray.array3d(pygame.display.get_surface()).swapaxes(0, 1), array.render())
    human.close()
    assert not pygame.display.get_init()


def test_watching_does_not_change_the_flight_and_closing_the_window_lets_it_finish(press):
    press({3.0: [pygame.K_ESCAPE]})
    assert fly("approach", "planner", live=True, speed=100).summary == fly("approach", "planner").summary


def test_a_pilot_commands_a_velocity_stops_and_hands_over(press):
    press({0.0: [pygame.K_UP] * 4, 15.0: [pygame.K_SPACE], 30.0: [pygame.K_RETURN, pygame.K_ESCAPE]})
    flight = fly("dock", "planner", seed=1, live=True, pilot="keyboard", speed=1000)
    velocities = flight.log[["vx", "vy", "vz"]].to_numpy()
    assert velocities[150, 2] == pytest.approx(0.02 * np.cos(np.radians(20)), abs=0.002)
    assert np.linalg.norm(velocities[300]) < 0.002
    assert flight.summary["outcome"] == "docked"


def test_the_safety_filter_stands_behind_the_pilot(press):
    press({0.0: [pygame.K_DOWN] * 12})
    config = {"task": {"start": {"centre": [0.1, 0, 0.7], "distance": 0}, "time_limit": 40}}
    summary = fly("dock", config=config, live=True, pilot="keyboard", speed=1000).summary
    assert summary["outcome"] == "timeout"
    assert summary["interventions"] > 10


@pytest.mark.parametrize(
    ("task", "options", "message"),
    [
        ("dock", {"pilot": "keyboard"}, "needs a window"),
        ("dock", {"live": True, "pilot": "joystick"}, "unknown pilot"),
        ("deploy", {"live": True, "pilot": "keyboard"}, "one drone"),
        ("dock", {"live": True, "speed": 0}, "speed"),
    ],
)
def test_a_mistake_is_named(unseen_screen, task, options, message):
    with pytest.raises(InputError, match=message):
        fly(task, **options)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_without_a_display_it_says_so(monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "XDG_RUNTIME_DIR", "SDL_VIDEODRIVER"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises(InputError, match="no display"):
        fly("dock", live=True)
    with pytest.warns(UserWarning, match="no display"):
        env = gymnasium.make("Bandit/Dock-v0", render_mode="human")
    env.reset(seed=0)
    assert env.render() is None


def test_the_video_has_a_frame_for_each_step_of_a_short_flight(tmp_path):
    assert main(["fly", "dock", "--set", "task.time_limit=1.5", "--video", "--out", str(tmp_path)]) == 0
    with av.open(tmp_path / "flight.mp4") as video:
        frames = [frame.to_ndarray(format="rgb24") for frame in video.decode(video=0)]
    assert (len(frames), frames[0].shape) == (16 + 20, (432, 768, 3))
    assert frames[0].std() > 10


@pytest.mark.skipif(not (shutil.which("Xvfb") and shutil.which("xdotool")), reason="needs Xvfb and xdotool")
def test_a_real_window_on_a_virtual_screen_takes_real_keys(tmp_path):
    """The pilot never steers, so the drone docks only if Enter arrives."""
    # Without -noreset the server restarts after each screenshot, and may then refuse the window.
    screen = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset"]
    with subprocess.Popen(screen, stdout=subprocess.PIPE, text=True) as server:
        display = f":{server.stdout.readline().strip()}"
        environment = {name: value for name, value in os.environ.items() if name != "SDL_VIDEODRIVER"}
        command = [sys.executable, "-m", "bandit_gym", "fly", "approach", "planner", "--live", "--pilot", "keyboard"]
        options = {"env": environment | {"DISPLAY": display}, "text": True, "stdout": subprocess.PIPE}
        flight = subprocess.Popen([*command, "--speed", "8", "--json", "--out", tmp_path], **options)
        try:
            while np.array(ImageGrab.grab(xdisplay=display)).std() < 5:
                assert flight.poll() is None
                time.sleep(0.1)
            subprocess.run(["xdotool", "key", "Return"], check=True, **options)  # to the window under the pointer
            assert json.loads(flight.communicate()[0])["outcome"] == "docked"
        finally:
            flight.kill()
            server.terminate()
