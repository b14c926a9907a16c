"""Settings of the simulator. Its physical constants are assumptions unless a source is named."""

from typing import Literal

from pydantic import Field, model_validator

from eyecell.settings import Settings

TICK = 0.01
"""The world's time step, and the period of the joint samples and of /clock, s."""


Span = tuple[float, float]


class EyeSettings(Settings):
    breath: float = Field(30e-6, ge=0, le=3e-4)
    """Amplitude of the whole eye's rise and fall at 0.25 Hz, m."""
    pulse: float = Field(6e-6, ge=0, le=1e-4)
    """Amplitude of the retina's beat at 1.2 Hz, m."""
    turn: float = Field(0.11, ge=0, le=0.3)
    """Angle by which a second instrument tries to turn the eye once the needle is 10 mm in, rad. It bends the shaft."""


class CameraSettings(Settings):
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
    """Fraction of the retina's light that the eye scatters. It makes the vessels faint."""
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
    device: Literal["", "camera", "oct", "fbg", "arm"] = ""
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


class SimSettings(Settings):
    seed: int = Field(0, ge=0, lt=2**63)
    """Random seed of all noise and of every calibration error."""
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
    oct_rate: float = Field(10.0, ge=1, le=50)
    """Rate of OCT volumes, Hz."""
    arm_speed: float = Field(1.0, gt=0, le=10)
    """Speed at which the actuators saturate, as a fraction of the speed in the robot's file."""
    fault: FaultSettings = FaultSettings()
    hand: HandSettings = HandSettings()
    eye: EyeSettings = EyeSettings()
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
