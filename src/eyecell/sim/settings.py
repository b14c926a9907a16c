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
    """How far a second instrument tries to turn the eye once the needle is 10 mm in, rad. It bends the shaft."""


class CameraSettings(Settings):
    photograph: str = ""
    """A fundus photograph, taken to be 14 mm wide. Empty means scikit-image's."""
    vessels: str = ""
    """That photograph's vessels in white, for scoring. Empty means that a filter marks them."""
    rate: float = Field(30.0, ge=1, le=100)
    """Frames a second. Each is taken at the next tick."""
    noise: float = Field(2.0, ge=0, le=30)
    """Standard deviation, in grey levels."""
    marker: bool = False
    """A green ball of 0.3 mm on the tip."""
    aiming_beam: bool = False
    """A laser's green spot of 0.2 mm, where the line of the tip meets the retina."""
    tint: Literal["none", "blue", "green", "mauve"] = "none"
    """The colour that the lamp, a dye and the camera's white balance give the view."""
    haze: float = Field(0.0, ge=0, le=0.9)
    """The share of the retina's light that the eye scatters. It makes the vessels faint."""
    field_radius: float = Field(390.0, ge=100, le=600)
    """Of the lit field, px."""
    surround: float = Field(0.0, ge=0, le=0.5)
    """Brightness outside the lit field, as a share of that inside."""
    shadow: Literal["soft", "hard"] = "soft"
    """The tool's. A hard one is as sharp and as dark as the tool itself."""


class SimulatedOctSettings(Settings):
    floor_fall: float = Field(0.0, ge=0, le=10e3)
    """How fast the noise floor, and all else, falls with depth, dB/m. Real intraoperative scans look like 4e3."""
    mirror: float = Field(0.0, ge=0, le=35)
    """Brightness of the mirror image of the shaft above the scan, dB over the noise. 0 is none, and 22 looks real."""
    inner_retina: float = Field(0.0, ge=0, le=15)
    """Added to the layers above the photoreceptors, dB. At 8 they are as bright as the RPE, as in real scans."""


class StereoSettings(Settings):
    rate: float = Field(15.0, ge=1, le=100)
    """Of `stereo:=sim`, as in Ebrahimi et al., Hz."""
    noise: float = Field(0.2e-3, ge=0, le=5e-3)
    """Along each axis, m."""
    hidden: Span = (0.0, 0.0)
    """From when to when it does not see the tip, s."""
    lift: float = Field(0.0, ge=-0.1, le=0.1)
    """How far the camera is raised, m."""
    lift_time: float = 0.0
    """And when, s."""


class PhantomSettings(Settings):
    pushes: Span = (0.0, 0.0)
    """From when to when a hand pushes the eye 5 mm aside, four times and each time another way, s."""
    probe: Span = (0.0, 0.0)
    """From when to when a probe presses on the tip with 40 mN, s."""


class HandSettings(Settings):
    rms: float = Field(112e-6, ge=0, le=1e-3)
    """Of the unaided tip while the hand holds Micron still, m. Yang et al. measured 112 µm."""


class CapsuleSettings(Settings):
    route: Literal["slow", "loopy", "fast"] = "loopy"
    """Through the stomach. `fast` also has glare, blur and more noise."""
    wave_height: float = Field(1e-3, ge=0, le=3e-3)
    """Amplitude of the wall's peristalsis, m."""


class FaultSettings(Settings):
    device: Literal["", "camera", "oct", "fbg", "arm"] = ""
    """The simulated device that fails. Empty means none."""
    kind: Literal["silence", "frozen", "nan", "burst", "delay", "clock_step"] = "silence"
    """A `burst` holds the readings back and then delivers them all at once."""
    start: float = Field(0.0, ge=0)
    """s."""
    duration: float = Field(0.0, ge=0, le=60)
    """s."""
    size: float = Field(0.5, ge=-60, le=60)
    """Of a delay or a clock step, s."""

    def lasts(self, time: float) -> bool:
        return self.start - 1e-6 <= time < self.start + self.duration - 1e-6


class SimSettings(Settings):
    seed: int = Field(0, ge=0, lt=2**63)
    """Of all noise and of every calibration error."""
    real_time_factor: float = Field(1.0, ge=0)
    """Simulated seconds to a real second, at most. 0 means as fast as the nodes can go."""
    duration: float = Field(0.0, ge=0)
    """Simulated time after which the run ends, s; real time in `mosaic` and `dense_slam`. 0 means no limit."""
    start_paused: bool = False
    """Wait for /sim/resume or /sim/step."""
    lockstep: bool = True
    """Wait for the nodes at each tick. Without it time runs on as it does for hardware, and runs do not repeat."""
    leave_behind: bool = False
    """Go on without a node that has used up the patience, until it answers again."""
    patience: float = Field(120.0, gt=0)
    """Real time for which a node may hold up the clock before the run fails, s."""
    dropout: float = Field(0.005, ge=0, le=1)
    """Share of camera frames and of OCT volumes that are lost."""
    oct_rate: float = Field(10.0, ge=1, le=50)
    """Volumes a second."""
    arm_speed: float = Field(1.0, gt=0, le=10)
    """Where the actuators saturate, as a share of the speed in the robot's file."""
    fault: FaultSettings = FaultSettings()
    hand: HandSettings = HandSettings()
    eye: EyeSettings = EyeSettings()
    phantom: PhantomSettings = PhantomSettings()
    camera: CameraSettings = CameraSettings()
    oct: SimulatedOctSettings = SimulatedOctSettings()
    stereo: StereoSettings = StereoSettings()
    capsule: CapsuleSettings = CapsuleSettings()

    @model_validator(mode="after")
    def _has_a_pace(self) -> "SimSettings":
        if not (self.lockstep or self.real_time_factor):
            raise ValueError("without lockstep, real_time_factor must be above 0")
        return self
