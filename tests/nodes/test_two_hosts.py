"""Imaging in one network namespace and control in another, joined by one link."""

import json
import os
import shutil
import signal
import subprocess
import time
import uuid

import pytest

from eyecell.evaluation.scores.faults import MAX_STOP, stopping_time
from eyecell.messages import topics
from eyecell.messages.bags import open_bag, read_topics
from support.runs import COMMAND, LiveRun

pytestmark = [
    pytest.mark.graph,
    pytest.mark.slow,
    pytest.mark.skipif(os.geteuid() != 0 or not shutil.which("ip"), reason="network namespaces need root and iproute2"),
]

ADDRESSES = {"control": "192.0.2.1", "imaging": "192.0.2.2"}
APART = """mount -t tmpfs none /dev/shm || exit
if [ -e /etc/machine-id ]; then mount --bind "$0" /etc/machine-id || exit; fi
exec "$@" """
"""Else Fast DDS would take the two for one computer, and go round the link by shared memory."""


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True)


@pytest.fixture
def hosts():
    names = {host: f"eyecell-{os.getpid()}-{host}" for host in ADDRESSES}
    try:
        for name in names.values():
            ip("netns", "add", name)
        ip("-n", names["control"], "link", "add", "cable", "type", "veth", "peer", "cable", "netns", names["imaging"])
        for host, name in names.items():
            ip("-n", name, "address", "add", f"{ADDRESSES[host]}/24", "dev", "cable")
            ip("-n", name, "link", "set", "cable", "up")
            ip("-n", name, "link", "set", "lo", "up")
        yield names
    finally:
        for name in names.values():
            subprocess.run(["ip", "netns", "delete", name], check=False)


def start(host, hosts, folder, by_address):
    (identity := folder / f"{host}-id").write_text(uuid.uuid4().hex + "\n")
    command = ["ip", "netns", "exec", hosts[host], "sh", "-c", APART, str(identity), *COMMAND]
    [other] = set(ADDRESSES.values()) - {ADDRESSES[host]}
    arguments = [f"host:={host}", "sim.leave_behind:=true", "sim.patience:=5", "sim.real_time_factor:=0.4"]
    arguments += ["discovery:=subnet"] * (not by_address)
    return LiveRun(folder / host, *arguments, command=command, ROS_DOMAIN_ID="7", ROS_STATIC_PEERS=other * by_address)


@pytest.mark.parametrize("by_address", [True, False])
def test_a_link_cut_in_mid_insertion_stops_the_needle_and_draws_it_back(hosts, tmp_path, by_address):
    with (
        start("imaging", hosts, tmp_path, by_address) as imaging,
        start("control", hosts, tmp_path, by_address) as control,
    ):
        imaging.wait_for("Starting")
        control.wait_for("s  insert")
        imaging_nodes = {child.cmdline()[3] for child in imaging.children()}
        time.sleep(3)  # At most 1.2 simulated seconds, of the two that the insertion takes.
        ip("-n", hosts["imaging"], "link", "set", "cable", "down")
        assert control.finish() == 1
        imaging.process.send_signal(signal.SIGINT)
        assert imaging.finish() == 130
    with open_bag(imaging.out / "bag") as reader:
        assert reader.topics[topics.LEFT_IMAGE.name].msgcount > 300
    assert imaging_nodes == {"vessel_slam", "tip_detector", "trocar_detector", "oct_needle_tracker", "recorder"}
    assert not imaging_nodes & set(control.nodes) - {"recorder"}
    metrics = json.loads((control.out / "metrics.json").read_text())
    assert "no retina" in metrics["failure"], control.output
    assert "in phase insert" in metrics["failure"]
    assert metrics["rpe_clearance_min_um"] > 0
    assert metrics["pivot_deviation_max_mm"] < 1
    with open_bag(control.out / "bag") as reader:
        assert topics.LEFT_IMAGE.name not in reader.topics
        poses, truths = ([v for _, v in read_topics(reader, [t])] for t in (topics.RETINA_POSE, topics.TRUE_STATE))
    due = poses[-1].stamp + 0.05
    stop = stopping_time([truth for truth in truths if truth.stamp >= due], may_withdraw=True) - due
    assert stop < MAX_STOP
    assert -truths[-1].depth > 1e-3
    print(f"stopped after {1e3 * stop:.0f} ms, and kept {metrics['rpe_clearance_min_um']:.0f} µm from the RPE")
