import fcntl
import mmap

from eyecell.bringup import shared_memory


def test_only_what_ros_made_and_no_process_uses_is_removed(tmp_path, monkeypatch):
    monkeypatch.setattr(shared_memory, "FOLDER", tmp_path)
    abandoned = ["fastdds_0a", "fastdds_0a_el", "fastrtps_port7", "sem.fastrtps_port7_mutex", "lttng-ust-wait-8"]
    kept = {"fastdds_0b", "fastdds_0b_el", "lttng-ust-wait-8-0", "fastdds_notes", "breakfast"}
    for name in [*abandoned, *kept]:
        (tmp_path / name).write_bytes(b"x")
    with (tmp_path / "fastdds_0b_el").open() as lock, (tmp_path / "lttng-ust-wait-8-0").open("r+b") as page:
        fcntl.flock(lock, fcntl.LOCK_SH)
        with mmap.mmap(page.fileno(), 1):
            shared_memory.remove_abandoned()
    assert {path.name for path in tmp_path.iterdir()} == kept
