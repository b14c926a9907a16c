"""The microscope's perception of drawn patients, from rendered frames."""

import math

import pytest

from eyecell.cell import load_settings
from eyecell.evaluation.scores.perception import PerceptionTrial


@pytest.mark.parametrize("patient", [2, 12])
def test_a_hazy_eye_with_a_haemorrhage_is_tracked_and_no_hidden_vessel_is_open_to_the_planner(patient):
    settings = load_settings(None, [("sim.patient", patient), ("sim.eye.disease", "haemorrhage")])
    found = PerceptionTrial(settings).run(mapping_time=2.0, turning_time=0.6)
    assert (found.lost_frames, found.unsafe) == (0, 0)
    assert (found.fovea_error < 100e-6, found.tracking_error < 30e-6, found.allowed > 0.05) == (True, True, True)


def test_drusen_over_a_wide_vessel_do_not_pass_for_the_disc_and_overrule_the_fovea():
    found = PerceptionTrial(load_settings(None, [("sim.patient", 134)])).run(mapping_time=3.0, turning_time=0.0)
    assert (found.fovea_error < 100e-6, math.isnan(found.disc_error)) == (True, True)
