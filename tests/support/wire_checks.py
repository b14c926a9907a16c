"""Each check prints how many messages it tried."""

import random
import sys

import numpy as np
from rclpy.serialization import deserialize_message, serialize_message

from eyecell.errors import InputError
from eyecell.messages import topics
from eyecell.nodes.runtime.generated_wire import CODES, FIELD_TYPE
from eyecell.nodes.runtime.qos import interface_class, message_class
from eyecell.nodes.runtime.wire import GeneratedWire, Wire, create_wire
from support.fuzzing import ROUNDS, mutate

RNG = random.Random(0)
TOPICS = [*topics.RECORDABLE.values(), topics.CLOCK, topics.PACE]


def random_value(kind):
    if "/" in kind:
        message = interface_class(kind.replace("/", "/msg/"))()
        for name, field in message.get_fields_and_field_types().items():
            sequence, element, size = FIELD_TYPE.match(field).groups()
            many = [random_value(element) for _ in range(int(size or RNG.randrange(4)))] if sequence or size else None
            setattr(message, name, random_value(element) if many is None else many)
        return message
    if kind in ("string", "octet"):
        return "é" * RNG.randrange(2) + "x" * RNG.randrange(8) if kind == "string" else b"\2"
    return {"?": bool, "f": float, "d": float}.get(CODES[kind], int)(RNG.randrange(3))


def samples(count):
    for topic in TOPICS:
        if topic is not topics.DIAGNOSTICS:  # It has an octet, and goes through rclpy.
            wire = create_wire(message_class(topic))
            assert isinstance(wire, GeneratedWire), topic.name
            for _ in range(count):
                yield topic, wire, random_value(topic.codec.type.replace("/msg/", "/"))


def agrees_with_rclpy():
    for _, wire, message in samples(20):
        assert deserialize_message(wire.pack(message), type(message)) == message
        assert wire.pack(wire.unpack(serialize_message(message))) == wire.pack(message)
        yield
    kind = message_class(topics.OCT_NEEDLE)
    assert kind().rpe_sure, "a publisher that does not know the field is taken to be sure"
    unsure = GeneratedWire(kind).pack(kind(rpe_sure=False))
    for wire in (GeneratedWire(kind), Wire(kind)):
        assert not wire.unpack(unsure).rpe_sure
        assert wire.unpack(unsure[:-16]).rpe_sure, "so is a message from before the field"
        assert not wire.unpack(unsure[:-15]).min_thickness > 0, "nor does a shorter one claim a thickness"
    assert type(create_wire(message_class(topics.DIAGNOSTICS))) is Wire, "a type that cannot be generated falls back"


def survives_damage():
    for topic, wire, message in samples(ROUNDS // 4):
        data = wire.pack(message)
        try:
            fields = wire.unpack(data[:4] + mutate(data[4:], RNG))
            if topic.codec.decode is not type(topic.codec)("").decode:
                with np.errstate(all="ignore"):
                    topic.codec.decode(fields)
        except InputError:
            pass
        yield


print(sum(1 for _ in globals()[sys.argv[1]]()))
