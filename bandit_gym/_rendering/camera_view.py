"""What the drone's camera sees of the host's LEDs, as an inset."""

import colorsys

from PIL import ImageDraw

from bandit_gym._physics.leds import LEDS_A_PATTERN, MOST_LEDS
from bandit_gym._rendering.lettering import MUTED, font
from bandit_gym._rendering.readouts import RULE
from bandit_gym._rendering.scene import LedImage

SIDE = 112  # pixels
# A hue for each pattern. Steps of the golden ratio keep neighbours apart.
LED_COLOURS = [colorsys.hsv_to_rgb(led // LEDS_A_PATTERN * 0.618 % 1, 0.7, 1.0) for led in range(MOST_LEDS)]


def draw_camera_view(pen: ImageDraw.ImageDraw, image: LedImage, resolution: int, left: int, top: int) -> None:
    pen.rectangle((left, top, left + SIDE, top + SIDE), (0, 0, 0), RULE)
    for led in image.seen.nonzero()[0].tolist():
        x, y = ((left, top) + SIDE * (0.5 + (image.pixels[led] / resolution).clip(-0.49, 0.49))).round().tolist()
        pen.rectangle((x - 1, y - 1, x, y), tuple(round(255 * part) for part in LED_COLOURS[led]))
    caption = f"{image.seen.sum()} LEDs" + ("" if image.found else ", no fix")
    pen.text((left + SIDE / 2, top + SIDE + 4), caption, MUTED, font(11), "mt")
