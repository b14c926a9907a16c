"""Settings of the simulator. Its physical constants are assumptions unless a source is named."""

from functools import cache
from operator import attrgetter
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from eyecell.settings import Settings
from eyecell.sim.patient import Disease, draw_patient

TICK = 0.01
"""The world's time step, and the period of the joint samples and of /clock, s."""


Span = tuple[float, float]
_Length = Annotated[float, Field(ge=-3e-3, le=3e-3)]
_Angle = Annotated[float, Field(ge=-0.1, le=0.1)]
_Gain = Annotated[float, Field(ge=0.2, le=2)]
Shift = tuple[_Length, _Length, _Length]
Turn = tuple[_Angle, _Angle, _Angle]
NONE = (0.0, 0.0, 0.0)


@cache
def drawn_keys() -> tuple[str, ...]:
    """Returns the keys under `sim` that a patient draws."""
    return tuple(draw_patient(1, {}))


class DrawnSettings(Settings):
    """A section with keys that a patient draws. One that was not given is saved as null, so that it is drawn again."""

    prefix: ClassVar[str]

    @classmethod
    def _drawn_names(cls) -> list[str]:
        return [name for name in cls.model_fields if cls.prefix + name in drawn_keys()]

    @model_validator(mode="before")
    @classmethod
    def _leave_out_nulls(cls, values: Any) -> Any:
        if not isinstance(values, dict):
            return values
        drawn = cls._drawn_names()
        return {name: value for name, value in values.items() if value is not None or name not in drawn}

    @model_serializer(mode="wrap")
    def _save_drawn_as_null(self, serialise: SerializerFunctionWrapHandler) -> Any:
        return serialise(self) | {name: None for name in self._drawn_names() if name not in self.model_fields_set}

    def _given(self) -> dict[str, Any]:
        names = self.model_fields_set.intersection(self._drawn_names())
        return {self.prefix + name: getattr(self, name) for name in names}

    def _take(self, values: dict[str, Any]) -> None:
        """Sets each drawn key to its entry in `values`, or else to its default. None comes to count as given."""
        defaults = type(self).model_fields
        vars(self).update(
            {name: values.get(self.prefix + name, defaults[name].default) for name in self._drawn_names()}
        )


class EyeSettings(DrawnSettings):
    prefix = "eye."

    axial_length: float = Field(0.024, ge=0.019, le=0.034)
    """From the cornea to the retina, m. The back of the eye stretches, and the front stays. Drawn: 21.5 to 28 mm."""
    centre: Shift = NONE
    """Position of the whole eye in `world`, m. Drawn: ±1 mm on each axis."""
    trocar_offset: Shift = NONE
    """Shift of the trocar, which stays on the sclera, m. Drawn: up to 1 mm long."""
    thickness: float = Field(250e-6, ge=100e-6, le=600e-6)
    """Mean thickness of the retina before disease, m. The default is that of Zhou et al. Drawn: 160 to 400 µm."""
    pit: float = Field(0.0, ge=0, le=0.6)
    """Depth of the fovea's pit, as a share of `thickness`. Drawn: 0.25 to 0.45."""
    unevenness: float = Field(0.0, ge=0, le=0.5e-3)
    """Height by which the back of the eye departs from an ellipsoid, m. Drawn: up to 0.2 mm."""
    side: Literal["left", "right"] = "left"
    """A right eye shows the photograph mirrored. Drawn."""
    optics: bool = False
    """Whether the microscope and OCT look through the eye's optics, which scale and distort. True when drawn."""
    disease: Disease = "none"
    """The lesion that lies at and about the default target. Drawn: each as often as the others."""
    severity: float = Field(0.8, ge=0, le=1)
    """How far the lesion changes the retina, from not at all to the worst. Drawn: 0.3 to 1."""
    lesion_size: float = Field(0.5, ge=0, le=1)
    """The lesion's radius, from the smallest of its disease to the largest. Drawn: 0 to 1."""
    piercing_dimple: float = Field(80e-6, ge=10e-6, le=1e-3)
    """How far the ILM gives before it is pierced, m. Drawn: 40 µm to 0.7 of the local thickness."""
    piercing_force: float = Field(3e-3, ge=0.5e-3, le=0.02)
    """Force at which the ILM is pierced, N. A membrane doubles it. Drawn: 2 to 6 mN."""
    breath: float = Field(30e-6, ge=0, le=3e-4)
    """Amplitude of the whole eye's rise and fall, m. Drawn: 10 to 100 µm."""
    breath_rate: float = Field(0.25, ge=0.05, le=1)
    """Breaths in a second. Drawn: 10 to 20 a minute."""
    pulse: float = Field(6e-6, ge=0, le=1e-4)
    """Amplitude of the retina's beat, m. Drawn: 3 to 25 µm."""
    heart_rate: float = Field(1.2, ge=0.5, le=3)
    """Beats in a second. Drawn: 50 to 110 a minute."""
    irregularity: float = Field(0.0, ge=0, le=0.2)
    """Relative standard deviation of a beat's length. With 0, pulse and breath are sines. Drawn: 0.02 to 0.08."""
    turn: float = Field(0.11, ge=0, le=0.3)
    """Angle by which a second instrument tries to turn the eye once the needle is 10 mm in, rad. It bends the shaft."""


class ErrorSettings(DrawnSettings):
    """How the true instruments differ from the cell's files, beyond the small errors that `seed` draws."""

    prefix = "errors."

    robot_shift: Shift = NONE
    """Shift of the robot from its calibration, m. Drawn: up to 0.3 mm long."""
    robot_turn: Turn = NONE
    """Its rotation vector about the origin of `world`, rad. Drawn: up to 1 degree."""
    microscope_shift: Shift = NONE
    """The same shift for the microscope."""
    microscope_turn: Turn = NONE
    """The same rotation for the microscope."""
    oct_shift: Shift = NONE
    """The same shift for the OCT scanner."""
    oct_turn: Turn = NONE
    """The same rotation for the OCT scanner."""
    wide_camera_shift: Shift = NONE
    """The same shift for the wide camera."""
    wide_camera_turn: Turn = NONE
    """The same rotation for the wide camera, but about the camera itself. 1 degree moves its view by 1.6 mm."""
    stiffness: float = Field(1.0, ge=0.3, le=3)
    """The shaft's stiffness over that of the tool file. Drawn: 0.7 to 1.3."""


class CameraSettings(DrawnSettings):
    prefix = "camera."

    photograph: str = ""
    """Path of a fundus photograph, taken to be 14 mm wide. Empty means the one in scikit-image."""
    vessels: str = ""
    """Path of an image with the photograph's vessels in white, for scoring. Empty means that a filter labels them."""
    fovea: Span | tuple[()] = ()
    """x and y of the photograph's fovea, from its centre, for scoring, m. Empty means that a filter labels it."""
    disc: Span | tuple[()] = ()
    """The same for its optic disc."""
    rate: float = Field(30.0, ge=1, le=100)
    """Frame rate, Hz. Each frame is taken at the next tick."""
    noise: float = Field(2.0, ge=0, le=30)
    """Standard deviation of the image noise, in grey levels."""
    marker: bool = False
    """Whether the tip carries a green ball of 0.3 mm."""
    aiming_beam: bool = False
    """Whether a green laser spot of 0.2 mm shows where the line of the tip meets the retina."""
    tint: Literal["none", "blue", "green", "mauve"] = "none"
    """The colour that the lamp, a dye and the camera's white balance give the view."""
    haze: float = Field(0.0, ge=0, le=0.9)
    """Fraction of the retina's light that the eye scatters. It makes the vessels faint. Drawn: up to 0.35."""
    tone: tuple[_Gain, _Gain, _Gain] = (1.0, 1.0, 1.0)
    """Gains of the photograph's blue, green and red, for the eye's pigment. Drawn: 0.56 to 1.26."""
    field_radius: float = Field(390.0, ge=100, le=600)
    """Radius of the lit field of view, px."""
    surround: float = Field(0.0, ge=0, le=0.5)
    """Brightness outside the lit field of view, as a fraction of that inside."""
    shadow: Literal["soft", "hard"] = "soft"
    """The kind of shadow that the tool casts. A hard one is as sharp and as dark as the tool itself."""


class SimulatedOctSettings(Settings):
    floor_fall: float = Field(0.0, ge=0, le=10e3)
    """Rate at which the noise floor and the signal fall with depth, dB/m. Real intraoperative scans look like 4e3."""
    mirror: float = Field(0.0, ge=0, le=35)
    """Brightness of the mirror image of the shaft above the scan, dB over the noise. 0 is none, and 22 looks real."""
    inner_retina: float = Field(0.0, ge=0, le=15)
    """Extra brightness of the layers above the photoreceptors, dB. At 8 they match the RPE, as in real scans."""


class StereoSettings(Settings):
    rate: float = Field(15.0, ge=1, le=100)
    """Rate of the tip positions from `stereo:=sim`, Hz. The default is that of Ebrahimi et al."""
    noise: float = Field(0.2e-3, ge=0, le=5e-3)
    """Standard deviation of the measured tip position along each axis, m."""
    hidden: Span = (0.0, 0.0)
    """Start and end of the time in which the stereo camera does not see the tip, s."""
    lift: float = Field(0.0, ge=-0.1, le=0.1)
    """Distance by which the stereo camera is raised at `lift_time`, m."""
    lift_time: float = 0.0
    """Time at which the stereo camera is raised by `lift`, s."""


class PhantomSettings(Settings):
    pushes: Span = (0.0, 0.0)
    """Start and end of the time in which a hand pushes the eye 5 mm aside, in four different directions, s."""
    probe: Span = (0.0, 0.0)
    """Start and end of the time in which a probe presses on the tip with 40 mN, s."""


class HandSettings(Settings):
    rms: float = Field(112e-6, ge=0, le=1e-3)
    """RMS motion of the unaided tip while the hand holds Micron still, m. Yang et al. measured 112 µm."""


class CapsuleSettings(Settings):
    route: Literal["slow", "loopy", "fast"] = "loopy"
    """The capsule's route through the stomach. `fast` also has glare, blur and more noise."""
    wave_height: float = Field(1e-3, ge=0, le=3e-3)
    """Amplitude of the wall's peristalsis, m."""


class FaultSettings(Settings):
    device: Literal["", "camera", "wide_camera", "oct", "fbg", "arm"] = ""
    """The simulated device that fails. Empty means none."""
    kind: Literal["silence", "frozen", "nan", "burst", "delay", "clock_step"] = "silence"
    """How the device fails. A `burst` holds the readings back and then delivers them all at once."""
    start: float = Field(0.0, ge=0)
    """Time at which the fault starts, s."""
    duration: float = Field(0.0, ge=0, le=60)
    """Duration of the fault, s."""
    size: float = Field(0.5, ge=-60, le=60)
    """Length of a `delay` or a `clock_step`, s."""

    def is_active(self, time: float) -> bool:
        return self.start - 1e-6 <= time < self.start + self.duration - 1e-6


class SimSettings(DrawnSettings):
    """Its keys hold the patient's true values, so only the simulator and scoring may read them."""

    prefix = ""

    seed: int = Field(0, ge=0, lt=2**63)
    """Random seed of all noise and of the small calibration errors."""
    patient: int = Field(0, ge=0, lt=2**63)
    """0 is the nominal eye. Any other number draws each key that is marked "Drawn" and is not given."""
    backlash: float = Field(0.0, ge=0, le=0.2e-3)
    """Play of the tip along each axis of `world`, which no encoder sees, m. Drawn: up to 30 µm."""
    real_time_factor: float = Field(1.0, ge=0)
    """Largest number of simulated seconds per real second. 0 means as fast as the nodes can go."""
    duration: float = Field(0.0, ge=0)
    """Simulated time after which the run ends, s; real time in `mosaic` and `dense_slam`. 0 means no limit."""
    start_paused: bool = False
    """Whether the simulator waits for /sim/resume or /sim/step before its first tick."""
    lockstep: bool = True
    """Whether each tick waits for the nodes. Without it time runs as for hardware, and runs are not repeatable."""
    leave_behind: bool = False
    """Whether to go on without a node that has not answered within `patience`, until it answers again."""
    patience: float = Field(120.0, gt=0)
    """Timeout in real time for a node to answer, after which the run fails, s."""
    dropout: float = Field(0.005, ge=0, le=1)
    """Fraction of camera frames and of OCT volumes that are lost."""
    monitor: bool = True
    """Whether a patient monitor publishes each heartbeat, while OCT is simulated."""
    oct_rate: float = Field(10.0, ge=1, le=50)
    """Rate of OCT volumes, Hz."""
    arm_speed: float = Field(1.0, gt=0, le=10)
    """Speed at which the actuators saturate, as a fraction of the speed in the robot's file."""
    fault: FaultSettings = FaultSettings()
    hand: HandSettings = HandSettings()
    eye: EyeSettings = EyeSettings()
    errors: ErrorSettings = ErrorSettings()
    phantom: PhantomSettings = PhantomSettings()
    camera: CameraSettings = CameraSettings()
    oct: SimulatedOctSettings = SimulatedOctSettings()
    stereo: StereoSettings = StereoSettings()
    capsule: CapsuleSettings = CapsuleSettings()

    @model_validator(mode="after")
    def _check_pacing(self) -> "SimSettings":
        if not (self.lockstep or self.real_time_factor):
            raise ValueError("without lockstep, real_time_factor must be above 0")
        return self

    @model_validator(mode="after")
    def _draw_patient(self) -> "SimSettings":
        copies = {name: getattr(self, name).model_copy() for name in ("eye", "errors", "camera")}
        vars(self).update(copies)
        sections = [self, *copies.values()]
        given = {key: value for section in sections for key, value in section._given().items()}
        values = draw_patient(self.patient, given) if self.patient else given
        for section in sections:
            section._take(values)
        return self

    @property
    def patient_values(self) -> dict[str, Any]:
        """The value of each key that a patient draws, by its full name."""
        return {f"sim.{key}": attrgetter(key)(self) for key in drawn_keys()}
