"""Turns joystick input into a twist, like the master device of Zhou et al. (section III-C)."""

import numpy as np

from eyecell.control.settings import ControlSettings
from eyecell.geometry.spatial import Array
from eyecell.signals import Joystick


class JoystickReader:
    def __init__(self, settings: ControlSettings) -> None:
        self._settings = settings
        self._held: set[int] = set()

    def read(self, joystick: Joystick) -> tuple[Array | None, set[int]]:
        """Returns the commanded twist or None, and the newly pressed buttons. Releasing the deadman button stops.

        Only the axis with the largest deflection acts, because a hand moves the others by accident.
        """
        settings = self._settings
        held = {index for index, down in enumerate(joystick.buttons) if down}
        pressed, released, self._held = held - self._held, self._held - held, held
        if settings.joystick.deadman_button not in held:
            return np.zeros(6) if settings.joystick.deadman_button in released else None, pressed
        values = dict(enumerate(joystick.axes))
        deflections = np.array([values.get(axis, 0.0) for axis in settings.joystick.axes])
        largest = int(np.argmax(np.abs(deflections)))
        twist = np.zeros(6)
        twist[largest] = deflections[largest] * (settings.max_speed if largest < 3 else settings.max_turn_rate)
        return twist, pressed
