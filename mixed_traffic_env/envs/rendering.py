"""Frames of the road for `render()`, and the window that shows them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.support.checks import require
from mixed_traffic_env.support.numerics import Array

Frame = NDArray[np.uint8]

CAV_COLOUR, SPEED_COLOURS = "#0072b2", "inferno"
_SIZES = {"platoon": (800, 224), "ring": (480, 480)}  # multiples of 16, as video codecs like
_OVERSAMPLING = 2
_ROAD, _INK = "#d9d9d9", "#222222"
_CAR_LENGTH = 4.0  # m, as drawn where the model's cars have none


class Renderer:
    """Draws one env's column of a step's output. Cars are coloured by speed."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._window: Any = None
        self._clock: Any = None

    def frame(self, out: Array) -> Frame:
        """Return the road as an array of shape (height, width, 3)."""
        from PIL import Image, ImageDraw

        width, height = _SIZES[self._config.road]
        image = Image.new("RGB", (width * _OVERSAMPLING, height * _OVERSAMPLING), "white")
        pen, (gaps, speeds, _) = ImageDraw.Draw(image), out[at.CARS :].reshape(3, -1)
        behind = np.cumsum(gaps + self._config.vehicle_length)
        draw = self._draw_ring if self._config.road == "ring" else self._draw_platoon
        draw(pen, image.size, out[at.HEAD_POSITION], behind, np.r_[out[at.HEAD_SPEED], speeds])
        _write(pen, (20, 28), "CAVs are outlined in blue", CAV_COLOUR, "lm")
        if out[at.COLLISION]:
            _write(pen, (image.width - 20, 28), "collision", "red", "rm")
        return np.array(image.reduce(_OVERSAMPLING))

    def show(self, out: Array) -> None:
        """Show the frame in a window, at the pace of real time."""
        require("render_mode='human'", "video")
        import pygame

        if self._window is None or not pygame.display.get_init():
            pygame.display.init()
            pygame.display.set_caption("mixed-traffic")
            self._window = pygame.display.set_mode(_SIZES[self._config.road])
            self._clock = pygame.time.Clock()
        self._window.blit(pygame.surfarray.make_surface(self.frame(out).swapaxes(0, 1)), (0, 0))
        pygame.event.pump()
        self._clock.tick(1 / self._config.dt)
        pygame.display.flip()

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._window is not None:
            import pygame

            pygame.display.quit()
            self._window = None

    def _draw_platoon(
        self, pen: Any, size: tuple[int, int], head: float, behind: Array, speeds: Array
    ) -> None:
        """A side-on strip that travels with the head and zooms out when the platoon stretches."""
        config, (width, height) = self._config, size
        length = config.vehicle_length or _CAR_LENGTH
        usual = np.sum(config.equilibrium_gaps() + config.vehicle_length)
        scale = (width - 120) / (max(1.5 * usual, behind.max()) + length)
        front, middle = width - 60, height // 2
        pen.rectangle((0, middle - 60, width, middle + 60), fill=_ROAD)
        pitch = 10.0 * 2 ** max(np.ceil(np.log2(4 / scale)), 0)
        for x in np.arange(front - head % pitch * scale + pitch * scale, 0, -pitch * scale):
            pen.line((x, middle + 48, x, middle + 60), fill="white", width=4)
        half = min(max(0.9 * scale, 8), 28)
        for i, (x, speed) in enumerate(zip(front - scale * np.r_[0, behind], speeds, strict=True)):
            box = (x - max(length * scale, 4), middle - half, x, middle + half)
            pen.rounded_rectangle(box, half / 3, **self._style(i, speed))
            if config.n_vehicles <= 15:
                centre = (box[0] + x) / 2
                _write(pen, (centre, middle + 90), f"{speed:.1f}", _INK, "mm")
                _write(pen, (centre, middle - 90), str(i or "head"), _INK, "mm")
        _write(pen, (20, height - 28), f"speeds in m/s; marks every {pitch:g} m", _INK, "lm")

    def _draw_ring(
        self, pen: Any, size: tuple[int, int], last: float, behind: Array, speeds: Array
    ) -> None:
        centre, radius = size[0] / 2, 0.4 * size[0]
        pen.circle((centre, centre), radius + 30, outline=_ROAD, width=60)
        per_metre = 2 * np.pi / behind[-1]
        arc = (self._config.vehicle_length or _CAR_LENGTH) * per_metre
        speeds = speeds[1:]
        for i, (angle, speed) in enumerate(zip((last - behind) * per_metre, speeds, strict=True)):
            corners = (radius + np.array([-18, 18, 18, -18])) * np.exp(
                -1j * (angle - arc * np.array([0, 0, 1, 1]))
            )
            points = [(centre + z.real, centre + z.imag) for z in corners]
            pen.polygon(points, **self._style(i + 1, speed))
        text = (
            f"mean {speeds.mean():.1f} m/s\nslowest {speeds.min():.1f}, fastest {speeds.max():.1f}"
        )
        _write(pen, (centre, centre), text, _INK, "mm")

    def _style(self, vehicle: int, speed: float) -> dict[str, Any]:
        from matplotlib import colormaps

        share = speed / (2 * self._config.equilibrium_speed)
        fill = tuple(map(int, colormaps[SPEED_COLOURS](share, bytes=True)[:3]))
        cav = vehicle in self._config.cavs
        return {"fill": fill, "outline": CAV_COLOUR if cav else _INK, "width": 7 if cav else 2}


def _write(pen: Any, place: tuple[float, float], text: str, colour: str, anchor: str) -> None:
    pen.text(place, text, fill=colour, anchor=anchor, font_size=28, align="center")
