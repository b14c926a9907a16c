"""Codecs of eyecell's messages for commands and status."""

import numpy as np

from eyecell.errors import InputError
from eyecell.messages import fields
from eyecell.messages.fields import Codec, Message, stamp_of
from eyecell.signals import ControlStatus, Fixture, Mode, OperatingState, ProcedureStatus, RetinaPlan, Stamped


def _encode_word(word: Stamped[str], message: Message) -> None:
    message.string = word.value


def _encode_operating_state(status: ControlStatus, message: Message) -> None:
    message.state, message.is_homed, message.is_busy = status.state.value, True, status.busy


def _decode_control(message: Message) -> ControlStatus:
    try:
        state, mode = OperatingState(message.state), Mode(message.mode)
    except ValueError as error:
        raise InputError(str(error)) from None
    return ControlStatus(
        stamp_of(message), state, mode, message.busy, message.deviation, message.speed_scale, message.reason
    )


def _encode_control(status: ControlStatus, message: Message) -> None:
    message.state, message.mode, message.busy = status.state.value, status.mode.value, status.busy
    message.deviation, message.speed_scale, message.reason = status.deviation, status.speed_scale, status.reason


def _decode_procedure(message: Message) -> ProcedureStatus:
    return ProcedureStatus(
        stamp_of(message),
        message.name,
        message.phase,
        message.finished,
        message.failure,
        fields.vector(message.target),
        message.relative_depth,
    )


def _encode_procedure(status: ProcedureStatus, message: Message) -> None:
    message.name, message.phase, message.finished = status.name, status.phase, status.finished
    message.failure, message.relative_depth = status.failure, status.relative_depth
    fields.set_vector(message.target, status.target)


def _decode_fixture(message: Message) -> Fixture:
    if len(message.points) % 3:
        raise InputError(f"a fixture has {len(message.points)} coordinates, but each point needs three")
    return Fixture(stamp_of(message), np.reshape(message.points, (-1, 3)), message.softness, message.free_height)


def _encode_fixture(fixture: Fixture, message: Message) -> None:
    message.points, message.softness = fields.doubles(fixture.points), float(fixture.softness)
    message.free_height = fixture.free_height


def _decode_plan(message: Message) -> RetinaPlan:
    if len(message.places) != 2 * len(message.states):
        raise InputError("a plan needs one state for each pair of coordinates")
    return RetinaPlan(stamp_of(message), np.reshape(message.places, (-1, 2)), np.asarray(message.states, np.uint8))


def _encode_plan(plan: RetinaPlan, message: Message) -> None:
    message.places, message.states = fields.doubles(plan.places), plan.states.tolist()


def _encode_pulse(pulse: Stamped[float], message: Message) -> None:
    message.duration = float(pulse.value)


PLAN = Codec("eyecell_ros/msg/RetinaPlan", _decode_plan, _encode_plan)
PULSE = Codec("eyecell_ros/msg/LaserPulse", lambda message: Stamped(stamp_of(message), message.duration), _encode_pulse)
FIXTURE = Codec("eyecell_ros/msg/Fixture", _decode_fixture, _encode_fixture)
WORD = Codec("eyecell_ros/msg/StringStamped", lambda message: Stamped(stamp_of(message), message.string), _encode_word)
OPERATING_STATE = Codec("eyecell_ros/msg/OperatingState", encode=_encode_operating_state)
CONTROL = Codec("eyecell_ros/msg/ControlStatus", _decode_control, _encode_control)
PROCEDURE = Codec("eyecell_ros/msg/ProcedureStatus", _decode_procedure, _encode_procedure)
