"""The joystick as Zhou's master device (section III-C)."""

import numpy as np

from eyecell.control.settings import ControlSettings
from eyecell.geometry.spatial import Array
from eyecell.signals import Joystick


class JoystickReader:
    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self._held: set[int] = set()

    def read(self, joystick: Joystick) -> tuple[Array | None, set[int]]:
        """The twist asked for, if any, and the buttons that have just gone down. Letting go asks for a stop.

        Only the axis pushed furthest acts, because a hand moves the others by accident.
        """
        settings = self._settings
        held = {index for index, down in enumerate(joystick.buttons) if down}
        pressed, released, self._held = held - self._held, self._held - held, held
        if settings.joystick.deadman_button not in held:
            return np.zeros(6) if settings.joystick.deadman_button in released else None, pressed
        values = dict(enumerate(joystick.axes))
        push = np.array([values.get(axis, 0.0) for axis in settings.joystick.axes])
        strongest = int(np.argmax(np.abs(push)))
        twist = np.zeros(6)
        twist[strongest] = push[strongest] * (settings.max_speed if strongest < 3 else settings.max_turn_rate)
        return twist, pressed
