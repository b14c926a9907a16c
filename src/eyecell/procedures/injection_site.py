"""Chooses where to inject: near the target, clear of vessels and landmarks, and where OCT can track the depth."""

import itertools

import numpy as np

from eyecell.geometry.spatial import Array
from eyecell.procedures.planning import FAINT_VESSEL_THRESHOLD, MAX_SHIFT, VESSEL_THRESHOLD
from eyecell.procedures.script import AbortError
from eyecell.procedures.settings import InjectionSettings
from eyecell.procedures.situation import Situation
from eyecell.procedures.survey import REACH

NEEDLE_REACH = 70e-6
"""Radius around the tip within which the needle disturbs the retina, m."""
NO_SITE = "near the target the retina is too thin, or OCT shows no sure RPE; choose a target beside the lesion"


def choose_site(situation: Situation, settings: InjectionSettings, wanted: Array, unfit: list[Array]) -> Array:
    """Returns x and y in frame `retina`. The place may not have been scanned yet, but is not one of `unfit`."""
    margin, reach = settings.vessel_margin + NEEDLE_REACH, settings.max_shift

    def may_suit(places: Array) -> Array:
        scanned, suits = situation.survey.judge(places, situation.registration)
        is_new = np.all([np.linalg.norm(places - place, axis=1) > REACH for place in unfit], axis=0)
        return (suits | ~scanned) & is_new

    clearances = [situation.clearance(threshold) for threshold in (FAINT_VESSEL_THRESHOLD, VESSEL_THRESHOLD)]
    for within, clearance in itertools.product(sorted({min(MAX_SHIFT, reach), reach}), clearances):
        if (place := clearance.nearest_clear(wanted, margin, within, may_suit)) is not None:
            return place
    if clearances[-1].nearest_clear(wanted, margin, reach) is None:
        raise AbortError(f"no mapped place within {1e3 * reach:g} mm of the target is clear of vessels")
    raise AbortError(NO_SITE)
