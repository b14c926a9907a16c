import pytest
from rosbags.highlevel import AnyReader

from eyecell.errors import InputError, OutputError
from eyecell.files.bags.writer import BagWriter
from eyecell.messages.bag_repair import repair_bag
from eyecell.messages.typestore import cell_typestore

STORE, TYPE = cell_typestore(), "std_msgs/msg/String"


def write(path, stamps, size=1):
    writer = BagWriter(path, STORE, "")
    for stamp in stamps:
        writer.write("/robot_description", TYPE, False, stamp, STORE.serialize_cdr(STORE.types[TYPE]("x" * size), TYPE))
    writer.close()


def read(path):
    with AnyReader([path]) as reader:
        return [(stamp, len(reader.deserialize(data, TYPE).data)) for _, stamp, data in reader.messages()]


def test_the_bags_time_carries_on_when_ros_time_runs_backwards(tmp_path):
    write(tmp_path / "bag", [10, 20, 1, 6])
    assert [stamp for stamp, _ in read(tmp_path / "bag")] == [10, 20, 20, 25]


@pytest.mark.parametrize(("kept_bytes", "messages"), [(0, 0), (500_000, 0), (2_000_000, 2), (2_500_000, 4)])
def test_a_bag_cut_short_keeps_every_whole_chunk(tmp_path, kept_bytes, messages):
    bag = tmp_path / "bag"
    write(bag, range(6), size=600_000)
    (bag / "metadata.yaml").unlink()
    (bag / "bag.mcap").write_bytes((bag / "bag.mcap").read_bytes()[:kept_bytes])
    repair_bag(bag)
    assert read(bag) == [(stamp, 600_000) for stamp in range(messages)]
    assert sorted(file.name for file in bag.iterdir()) == ["bag.mcap", "metadata.yaml"]


def test_a_file_that_is_not_mcap_is_left_as_it_was(tmp_path):
    (tmp_path / "bag").mkdir()
    (tmp_path / "bag/bag.mcap").write_bytes(b"something else entirely")
    with pytest.raises(InputError, match="cannot repair"):
        repair_bag(tmp_path / "bag")
    assert [file.read_bytes() for file in (tmp_path / "bag").iterdir()] == [b"something else entirely"]


def test_an_existing_bag_is_not_overwritten(tmp_path):
    write(tmp_path / "bag", [1])
    with pytest.raises(OutputError, match="exists already"):
        write(tmp_path / "bag", [2])
