"""Codecs of eyecell's messages for commands and status."""

from enum import Enum

import numpy as np

from eyecell.errors import InputError
from eyecell.messages import fields
from eyecell.messages.fields import VECTOR, Codec, Conversion, Message, field_by_field, stamp_of
from eyecell.signals import ControlStatus, Fixture, Mode, OperatingState, ProcedureStatus, RetinaPlan, Stamped


def _encode_word(word: Stamped[str], message: Message) -> None:
    message.string = word.value


def _encode_operating_state(status: ControlStatus, message: Message) -> None:
    message.state, message.is_homed, message.is_busy = status.state.value, True, status.busy


def _by_value(kind: type[Enum]) -> Conversion:
    def read(text: str) -> Enum:
        try:
            return kind(text)
        except ValueError as error:
            raise InputError(str(error)) from None

    return Conversion(read, lambda member: member.value)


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
CONTROL = field_by_field(
    "eyecell_ros/msg/ControlStatus", ControlStatus, state=_by_value(OperatingState), mode=_by_value(Mode)
)
PROCEDURE = field_by_field("eyecell_ros/msg/ProcedureStatus", ProcedureStatus, target=VECTOR)
