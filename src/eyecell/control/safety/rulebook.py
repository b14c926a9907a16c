"""What a safety rule is, and the facts that rules judge. The rules themselves are in rules.py."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from eyecell.control.settings import ControlSettings
from eyecell.errors import InputError
from eyecell.geometry.shaft import Line
from eyecell.signals import ControlStatus, OperatingState

if TYPE_CHECKING:
    from eyecell.control.safety.joint_watch import JointWatch
    from eyecell.control.safety.procedure_watchdog import ProcedureWatchdog
    from eyecell.control.safety.surroundings import Surroundings

T = TypeVar("T")


class Reaction(Enum):
    REFUSE = "The command is not carried out, and a warning or the service's answer says why"
    LIMIT = "The motion is reduced to what the limit allows"
    SLIDE = "Only the part along the shaft is carried out; a command that is mostly sideways is braked"
    BRAKE = "The tool stops in time, and may move away again"
    WAIT = "The tool stands still until the input is back"
    FAULT = "The tool stops at once. Until `enable`, it moves only out along its shaft"
    WITHDRAW = "A fault, and the needle is pulled out of the retina at `guard.withdrawal_speed`"
    DISABLE = "The arm holds still and disables the robot"


@dataclass(frozen=True)
class Rule(Generic[T]):
    name: str
    reaction: Reaction
    inputs: str
    limit: str
    check: Callable[[T], str] | None = None
    """Returns why the rule is broken, or an empty string."""
    applied_by: str = ""
    """For a rule without a check: the code that applies it, as `module:name` under `eyecell`."""


class Rules(list[Rule[T]]):
    """The rules that are checked at one moment, in order."""

    def add(self, reaction: Reaction, inputs: str, limit: str) -> Callable[[Callable[[T], str]], Callable[[T], str]]:
        """Returns a decorator that appends a check as a rule of the same name."""

        def append(check: Callable[[T], str]) -> Callable[[T], str]:
            self.append(Rule(check.__name__, reaction, inputs, limit, check))
            return check

        return append

    def first_broken(self, facts: T) -> tuple[Reaction | None, str]:
        """Returns the reaction and the reason of the first rule that `facts` break, or None and an empty string."""
        for rule in self:
            if rule.check and (reason := rule.check(facts)):
                return rule.reaction, reason
        return None, ""

    def enforce(self, facts: T) -> None:
        """Raises InputError with the reason of the first broken rule."""
        if reason := self.first_broken(facts)[1]:
            raise InputError(reason)


class Request(NamedTuple):
    """A command that is about to be carried out."""

    name: str
    """A state or mode command's word, or `velocity`, `goal`, `fixture`, `joystick` or `handle`."""
    state: OperatingState
    age: float = 0.0
    """How long ago it was given, s. Negative if its stamp is in the future."""
    in_eye: bool = False
    in_retina: bool = False


class Timing(NamedTuple):
    """How the arm's samples and a procedure's statuses have arrived."""

    joints: "JointWatch"
    procedure: "ProcedureWatchdog"
    handheld: bool


class Sample(NamedTuple):
    """The measured shaft in the eye, at one control step."""

    now: float
    shaft: Line
    deviation: float
    """The shaft's distance from the pivot, m. NaN outside the mode `rcm`."""
    has_pivot: bool
    eye: "Surroundings"
    settings: ControlSettings


class Following(NamedTuple):
    """How the arm follows its setpoints."""

    commanded: Line
    measured: Line
    period: float
    frozen: str = ""
    """What `JointWatch.find_freeze` has found."""


class Move(NamedTuple):
    """A motion from `line`, which would come to rest at `ahead` if it were braked from the next step on."""

    line: Line
    ahead: Line
    within_joint_limits: bool
    singular: bool
    eye: "Surroundings"
    settings: ControlSettings


class Setpoint(NamedTuple):
    """A setpoint that has reached the arm's driver."""

    status: ControlStatus | None
    """The controller's newest status. None if there is no recent one."""
    from_controller: bool
    """Whether it comes from the controller that the settings name."""
    other_publisher: bool
    """Whether another node has just published setpoints too."""


AnyRule = Rule[Any]
