import socket

import numpy as np
import pytest

from eyecell.bringup.health import FAILED, check_cell, check_devices
from eyecell.cell import load_settings
from eyecell.core.resources import share_dir
from eyecell.messages.rates import RATES

JOINTS = "/robot/measured_js"


def healthy():
    return {
        "stamps": {topic.name: (np.arange(9) / 100).tolist() for topic in RATES},
        "publishers": {topic.name: [[topic.codec.type]] for topic in RATES},
        "edges": [["tool", "base"], ["base", "world"]],
        "reports": {"sim": [0, "ok"]},
    }


@pytest.mark.parametrize(
    ("part", "change", "detail"),
    [
        ("stamps", {JOINTS: [0, 0.1, 0.2]}, "10 Hz"),
        ("stamps", {JOINTS: []}, "silent"),
        ("stamps", {JOINTS: [5, 5, 5]}, "its stamps stand still"),
        ("publishers", {JOINTS: [["std_msgs/msg/String"]]}, "published as std_msgs/msg/String"),
        ("edges", [["tool", "world"]], "tool has the parents base and world"),
        ("edges", [["camera", "map"]], "its roots are map, world"),
        ("reports", {"sim": [2, "on fire"]}, "on fire"),
    ],
)
def test_each_fault_of_a_running_cell_is_found_alone_and_has_a_remedy(part, change, detail):
    seen = healthy()
    seen[part] = seen[part] + change if part == "edges" else seen[part] | change
    assert [(found.detail, bool(found.remedy)) for found in check_cell(seen) if found.verdict == FAILED] == [
        (detail, True)
    ]


def test_every_dead_device_of_the_hardware_file_is_named_and_not_only_the_first(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        dead = [("camera", str(tmp_path / "none.mp4")), ("oct", f"igtl://{address}"), ("fbg", f"sm130://{address}")]
        findings = list(check_devices(load_settings(share_dir() / "config/hardware.yaml", dead)))
    assert [found.subject for found in findings if found.verdict == FAILED] == ["Camera", "OCT scanner", "Interrogator"]


def test_the_hardware_files_commented_keys_are_real(tmp_path):
    lines = (share_dir() / "config/hardware.yaml").read_text().splitlines()
    (tmp_path / "cell.yaml").write_text(
        "\n".join(
            line.replace("# ", "", 1) if line.startswith(("  # ", "    # ", "# tool")) else line for line in lines
        )
    )
    assert load_settings(tmp_path / "cell.yaml").ros2_control.joints == ("x", "y", "z", "roll", "tilt")
