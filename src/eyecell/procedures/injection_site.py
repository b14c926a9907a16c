"""Chooses where to inject: near the target, clear of vessels and landmarks, and where OCT can track the depth."""

from functools import partial

import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.procedures.planning import FAINT_VESSEL_THRESHOLD, MAX_SHIFT, VESSEL_THRESHOLD, Clearance
from eyecell.procedures.script import AbortError
from eyecell.procedures.settings import InjectionSettings
from eyecell.procedures.situation import Situation
from eyecell.procedures.survey import REACH

NEEDLE_REACH = 70e-6
"""Radius around the tip within which the needle disturbs the retina, m."""
ENTRY_SLACK = 60e-6
"""By how much the margin is smaller where the needle passes the ILM, m. It does not move about there."""
NO_SITE = "near the target the retina is too thin, or OCT shows no sure RPE; choose a target beside the lesion"


def choose_site(situation: Situation, settings: InjectionSettings, wanted: Array, unfit: list[Array]) -> Array:
    """Returns x and y in frame `retina`. The place may not have been scanned yet, but is not one of `unfit`."""
    margin, reach = settings.vessel_margin + NEEDLE_REACH, settings.max_shift
    # The needle is slanted, so it passes the ILM beside the place at which its tip comes to rest.
    shaft, depth = (
        np.nan_to_num(situation.pivot - situation.target),
        settings.relative_depth * situation.survey.thickest,
    )
    to_entry = situation.scale * depth * shaft[:2] / max(shaft[2], 5e-3)

    def may_suit(clearance: Clearance, places: Array) -> Array:
        scanned, suits = situation.survey.judge(places, situation.registration)
        is_new = np.all([np.linalg.norm(places - place, axis=1) > REACH for place in unfit], axis=0)
        return (suits | ~scanned) & is_new & (clearance.at(places + to_entry) >= margin - ENTRY_SLACK)

    near = min(MAX_SHIFT, reach)
    for threshold, fine_allowance, within in (
        (FAINT_VESSEL_THRESHOLD, 0.0, near),
        (VESSEL_THRESHOLD, 0.0, near),
        (VESSEL_THRESHOLD, 0.0, reach),
        (VESSEL_THRESHOLD, settings.vessel_margin, reach),
    ):
        clearance = situation.clearance(threshold, fine_allowance)
        if (place := clearance.nearest_clear(wanted, margin, within, partial(may_suit, clearance))) is not None:
            return place
    if clearance.nearest_clear(wanted, margin, reach) is None:
        raise AbortError(f"no mapped place within {1e3 * reach:g} mm of the target is clear of vessels")
    raise AbortError(NO_SITE)
