"""Localises a frame by its vessels if it has many, and otherwise by texture. If one fails, it tries the other."""

from eyecell.geometry.spatial import Array
from eyecell.vision.observation import Observation
from eyecell.vision.settings import SlamSettings
from eyecell.vision.texture.localiser import TextureLocaliser
from eyecell.vision.texture.texture_map import TextureMap
from eyecell.vision.vessels.localiser import Localiser
from eyecell.vision.vessels.refinement import Alignment
from eyecell.vision.vessels.vessel_map import VesselMap


class FrameLocaliser:
    """All poses map an observation's pixels to the vessel map's pixels."""

    def __init__(self, vessel_map: VesselMap, texture_map: TextureMap | None, settings: SlamSettings) -> None:
        self.vessels, self._model = Localiser(vessel_map, settings), settings.model
        self._texture = TextureLocaliser(texture_map, settings.model) if texture_map else None
        self._was_by_texture = False

    @property
    def texture_map(self) -> TextureMap | None:
        return self._texture.map if self._texture else None

    def locate(self, observation: Observation, guess: Array, lost: bool) -> Alignment | None:
        first, second = self._by_vessels, self._by_texture
        if not observation.has_many_vessels:
            first, second = second, first
        alignment = first(observation, guess, lost) or second(observation, guess, lost)
        if alignment is not None:
            self._was_by_texture = alignment.by_texture
        return alignment

    def add_texture(self, observation: Observation, pose: Array) -> None:
        if self._texture is None:
            self._texture = TextureLocaliser(TextureMap(observation.view.texture_cell), self._model)
        self._texture.add(observation, pose)

    def restart_texture(self, observation: Observation) -> bool:
        """Starts a new texture map from this frame, and returns whether the frame matched the old map."""
        pose, previous, self._texture = observation.view.frame_from_box, self._texture, None
        self.add_texture(observation, pose)
        return previous is not None and previous.locate(observation, pose, lost=False) is not None

    def _by_vessels(self, observation: Observation, guess: Array, lost: bool) -> Alignment | None:
        return self.vessels.locate(observation.vessels, guess, lost)

    def _by_texture(self, observation: Observation, guess: Array, lost: bool) -> Alignment | None:
        alignment = self._texture.locate(observation, guess, lost) if self._texture else None
        # The two maps differ a little, so switching between them at every frame would make the pose jitter.
        if alignment is None or self._was_by_texture:
            return alignment
        return self.vessels.improve(observation.vessels, alignment)
