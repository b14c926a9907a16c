import pytest
from mcap.reader import make_reader
from rosbags.rosbag2 import StoragePlugin, Writer

from eyecell.files.bags.truncated import read_truncated
from eyecell.files.bags.writer import BagWriter, _qos
from eyecell.messages.typestore import cell_typestore

KIND = "std_msgs/msg/String"
MESSAGES = [(f"/topic_{k % 3}", k, bytes([k % 256]) * (700_000 if k % 1000 == 7 else 20)) for k in range(3000)]


@pytest.fixture
def bag(tmp_path):
    writer = BagWriter(tmp_path / "bag", cell_typestore(), "")
    for topic, time, data in MESSAGES:
        writer.write(topic, KIND, False, time, data)
    return writer, tmp_path / "bag/bag.mcap"


@pytest.mark.filterwarnings("ignore:start_time is deprecated")  # Older versions of mcap have nothing else.
def test_the_file_is_byte_for_byte_what_rosbags_writes(bag, tmp_path):
    bag[0].close()
    writer = Writer(tmp_path / "theirs/bag", version=8, storage_plugin=StoragePlugin.MCAP)
    writer.set_custom_data("eyecell_bag_version", "1")
    writer.set_custom_data("eyecell_settings", "")
    with writer:
        store, connections = cell_typestore(), {}
        for topic, time, data in MESSAGES:
            if topic not in connections:
                connections[topic] = writer.add_connection(
                    topic, KIND, typestore=store, offered_qos_profiles=[_qos(False)]
                )
            writer.write(connections[topic], time, data)
    assert bag[1].read_bytes() == (tmp_path / "theirs/bag/bag.mcap").read_bytes()
    with bag[1].open("rb") as file:
        assert [m.log_time for *_, m in make_reader(file).iter_messages("/topic_0", 2990)] == [2991, 2994, 2997]


def test_what_was_flushed_is_in_the_file_though_the_bag_is_never_closed(bag):
    assert len(list(read_truncated(bag[1]))) < len(MESSAGES)
    bag[0].flush()
    assert [(channel.topic, time, data) for channel, time, data in read_truncated(bag[1])] == MESSAGES
