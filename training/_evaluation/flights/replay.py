"""A recorded flight as an animated GIF, or as a video."""

import io
import math
from collections.abc import Iterator

import numpy as np
from PIL import Image

from bandit_gym._io.errors import whole_number
from bandit_gym._rendering.frame import HEIGHT, TRAIL_POINTS, WIDTH, draw_scene
from bandit_gym._rendering.scene import LedImage, Scene

from .flight import Flight, SoloFlight

_VIDEO_RATE, _VIDEO_FRAMES = 20, 580
_HOLD_MS = 2000
_COLOURS = 160  # fewer show as bands, and more make a larger file
_PALETTE_FRAMES = 6
_MOST_FRAMES = 1000
_SWARM_TRAIL_POINTS = 1024


def replay_gif(flight: Flight, agent: str = "", max_frames: int = 60) -> bytes:
    """The whole flight in at most `max_frames`, sped up by the whole factor that it shows. It loops."""
    frames = list(_frames(flight, agent, whole_number("max_frames", max_frames, 2, _MOST_FRAMES), 1.0))
    palette = _palette(frames)
    first, *rest = (Image.fromarray(f).quantize(palette=palette, dither=Image.Dither.NONE) for f in frames)
    buffer = io.BytesIO()
    # A frame lasts one step, so a frame every n steps plays at n times the real speed.
    durations = [max(round(1000 * flight.config.step), 20)] * len(rest) + [_HOLD_MS]
    first.save(buffer, "GIF", save_all=True, append_images=rest, duration=durations, loop=0, optimize=True)
    return buffer.getvalue()


def replay_mp4(flight: Flight, agent: str = "") -> bytes:
    """The same in H.264, in at most half a minute."""
    import av

    buffer = io.BytesIO()
    with av.open(buffer, "w", "mp4") as container:
        stream = container.add_stream("h264", rate=_VIDEO_RATE, options={"crf": "20"})
        stream.width, stream.height, stream.pix_fmt = WIDTH, HEIGHT, "yuv420p"
        for pixels in _frames(flight, agent, _VIDEO_FRAMES, _VIDEO_RATE * flight.config.step, _VIDEO_RATE):
            container.mux(stream.encode(av.VideoFrame.from_ndarray(pixels, "rgb24")))
        container.mux(stream.encode())
    return buffer.getvalue()


def _frames(flight: Flight, agent: str, most: int, pace: float, held: int = 0) -> Iterator[np.ndarray]:
    """Evenly spaced, and then the last one `held` more times. A frame for each step would play at `pace` times real."""
    last = len(flight.instants) - 1
    gap = math.ceil(last / (most - 1))
    instants = [*range(0, last, gap), last]
    name = " ".join(agent.split())
    name = name if len(name) <= 32 else f"…{name[-31:]}"
    speed = f"{gap * flight.stride * pace:,g}× speed"
    for since, instant in zip([0, *instants[:-2], None], instants, strict=True):
        note = " · ".join(filter(None, (name, flight.caption_at(instant), speed)))
        yield from [draw_scene(scene_at(flight, instant, since, note))] * (1 + held * (instant == last))


def scene_at(flight: Flight, sample: int, since: int | None = None, note: str = "") -> Scene:
    """Return the flight at one of its samples, with the valves' mean thrust in those after the sample `since`.

    By default the thrust is that of the last step alone, as a live environment shows it.
    """
    samples, last = flight.samples, len(flight.instants) - 1
    recent = slice(sample if since is None else min(since + 1, sample), sample + 1)
    drones = samples._make(field[sample] for field in samples)._replace(
        commands=np.bitwise_or.reduce(samples.commands[recent]), thrust=samples.thrust[recent].mean(axis=0)
    )
    points = TRAIL_POINTS if isinstance(flight, SoloFlight) else _SWARM_TRAIL_POINTS
    latest = max((each for each in flight.images if each <= sample), default=None)
    blank = LedImage(np.empty((0, 2)), np.empty(0, np.bool_), False) if flight.images else None
    scene = Scene(
        task=flight.env_id,
        config=flight.config,
        landmarks=flight.landmarks,
        drones=drones,
        trails_H=samples.states[: sample + 1 : 1 + last // points, :, :3].swapaxes(0, 1),
        host_attitude=flight.host_states[sample, :4],
        time=flight.times.item(sample),
        outcome=flight.outcome_at(sample),
        image=blank if latest is None else flight.images[latest],
        note=note,
    )
    return scene.with_present_goal(flight.goal_states[sample]) if isinstance(flight, SoloFlight) else scene


def _palette(frames: list[np.ndarray]) -> Image.Image:
    """One palette for all frames, so that nothing flickers and unchanged pixels cost nothing."""
    chosen = np.linspace(0, len(frames) - 1, _PALETTE_FRAMES).astype(int)
    pixels = np.concatenate([frames[index] for index in chosen]).reshape(-1, 3)
    packed, counts = np.unique(pixels.astype(np.int32) @ (1 << 16, 1 << 8, 1), return_counts=True)
    colours = (packed[:, None] >> (16, 8, 0)).astype(np.uint8)
    # By its plain count, the sky would take the palette from small things such as the dock's tip.
    sample = np.repeat(colours, np.sqrt(counts).astype(int), axis=0)
    return Image.fromarray(sample[None]).quantize(_COLOURS, Image.Quantize.MEDIANCUT)
