import numpy as np
import pytest

from eyecell.errors import InputError
from eyecell.force.calibration import calibrate_tool
from eyecell.force.estimator import ForceEstimator, ForceSettings
from eyecell.jobs.calibrate_tool import read_loads
from eyecell.signals import Wavelengths
from eyecell.sim.sensors import fbg
from support.loads import loads_csv, steady_sample


def calibrated(tmp_path, tool, text):
    (tmp_path / "loads.csv").write_text(text, encoding="utf-8")
    return calibrate_tool(tool, read_loads(tmp_path / "loads.csv", tool))


def reading(tool, sensor, **load):
    estimator = ForceEstimator(ForceSettings(tare_samples=1), tool.fbg)
    for sample in (steady_sample(sensor), steady_sample(sensor, **load)):
        forces = estimator.update(Wavelengths(np.ones(1), sample[None]))
    return np.append(forces.sclera, forces.tip)


@pytest.mark.parametrize("seed", range(3))
def test_a_calibrated_tool_reads_forces_truly_and_ten_kelvin_change_them_by_under_a_millinewton(
    tmp_path, tool, monkeypatch, seed
):
    monkeypatch.setattr(fbg, "WARMING", np.full(3, 10.0))
    sensor = fbg.SimulatedGratings(tool.fbg, np.random.default_rng(seed))
    fitted = calibrated(tmp_path, tool, loads_csv(sensor, tool))
    assert fitted.thermal_zones == 3
    assert fitted.tool.shaft.stiffness == pytest.approx(3.9e-3, rel=0.005)
    assert reading(fitted.tool, sensor, force=(0.3, -0.1), distance=0.018) == pytest.approx([0.3, -0.1, 0, 0], abs=1e-3)
    assert np.linalg.norm(reading(fitted.tool, sensor, time=600.0).reshape(2, 2), axis=1).max() < 1e-3


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda text: text.replace("fx (mN)", "fx"), "line 2: a force is over 5 N"),
        (lambda text: text.replace("distance_mm", "distance"), "line 3: the distance is not on the shaft"),
        (lambda text: text.replace("distance_mm", "distance_in"), "the unit of 'distance_in' is not one of m, mm"),
        (lambda text: text.replace(",w9", ",w10"), "no column headed w9"),
        (lambda text: text.replace("\n", "\nabc", 1), "line 2: fx is 'abc"),
        (lambda text: "\n".join(text.split("\n")[::2]), "zone 1 is not bent along both x and y; add loads at the tip"),
        (lambda text: "\n".join(text.split("\n")[:4]), "3 loads are too few"),
    ],
)
def test_loads_that_cannot_give_a_calibration_are_refused_with_the_remedy(tmp_path, tool, change, cause):
    text = loads_csv(fbg.SimulatedGratings(tool.fbg, np.random.default_rng(0)), tool, count=16)
    with pytest.raises(InputError, match=cause):
        calibrated(tmp_path, tool, change(text))
