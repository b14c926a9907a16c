"""The cell's own scale and registration, and the eye's shape, against the simulator's optics."""

from itertools import pairwise

import numpy as np
import pytest

from eyecell.fusion.eye_shape import EyeShape
from eyecell.fusion.registration import Registration
from eyecell.geometry import spatial
from eyecell.sim import optics

CENTRE, CAMERA, SCANNER = np.array([0.7e-3, -0.5e-3, 0.4e-3]), np.array([0.4e-3, -0.3e-3]), np.array([-3, 2, 5]) * 1e-4


def seen(point):
    return optics.apparent(point[None], CENTRE)[0]


def registered(target, false_every=0):
    """Returns the registration after a swing and a descent to 0.3 mm over `target`."""
    registration, rng = Registration(CENTRE[:2] + 0.15e-3, -0.012), np.random.default_rng(0)
    corners = target + np.array([[3, 1, 5], [1.5, 0, 2.6], [0.17, 0, 0.3], [0.17, 0, 0.3]]) * 1e-3
    path = np.vstack([np.linspace(start, end, 20) for start, end in pairwise(corners)])
    for step, point in enumerate(path, 1):
        glare = 0.35e-3 * (false_every > 0 and step % false_every == 0)
        registration.add_sighting(point, seen(point)[:2] + CAMERA + rng.normal(0, 5e-6, 2) + glare, 0.0)
        registration.add_scan(point, seen(point) + SCANNER)
    return registration


@pytest.mark.parametrize("false_every", [0, 6])
@pytest.mark.parametrize("length", [0.0215, 0.028])
def test_the_tools_motion_gives_the_scale_and_the_place_of_the_target(length, false_every):
    target = CENTRE + np.array([-2e-3, 0.5e-3, 0.012 - length])
    registration = registered(target, false_every)
    assert registration.scale_at(target[2]) == pytest.approx(optics.magnification(length), rel=0.04)
    aimed = registration.from_image(seen(target)[:2] + CAMERA, target[2]) - registration.residual
    assert aimed == pytest.approx(target[:2], abs=15e-6)
    assert registration.from_oct(seen(target) + SCANNER) == pytest.approx(target, abs=20e-6)


def test_a_needle_that_oct_shows_far_from_the_tool_registers_nothing():
    registration, tip = Registration(np.zeros(2), -0.012), np.array([0, 0, -0.01])
    assert not any(registration.add_scan(tip, tip + np.array([0, 0, 4e-3])) for _ in range(5))
    assert not registration.has_oct


@pytest.mark.parametrize("depth", [0.0095, 0.016])
def test_the_eyes_shape_is_sure_where_it_was_scanned_and_honest_elsewhere(depth):
    def wall(x, y):
        return CENTRE + np.array([x, y, -depth * np.sqrt(1 - (x * x + y * y) / 0.012**2)])

    shape = EyeShape(np.zeros(3), 0.012)
    for x in np.linspace(-1e-3, 1e-3, 5):
        for y in np.linspace(-1e-3, 1e-3, 5):
            shape.add(wall(x, y), 0.0)
    sigmas = []
    for point in (wall(0.2e-3, 0.2e-3), wall(2e-3, 0), wall(-4e-3, 3e-3)):
        distance, sigma = shape.distance(spatial.unit(point))
        assert abs(distance - spatial.length(point)) < 3 * sigma
        sigmas.append(sigma)
    assert sigmas[0] < 30e-6 < sigmas[1] < 0.18e-3 < sigmas[2]
