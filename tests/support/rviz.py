"""The displays of the shipped rviz2 configurations."""

from eyecell.core.resources import share_dir
from eyecell.files.text import read_yaml

TYPES = {
    "RobotModel": "String",
    "Map": "OccupancyGrid",
    "Wrench": "WrenchStamped",
    "PoseWithCovariance": "PoseWithCovarianceStamped",
}
"""Of the displays that are not named for their message."""


def unmatched(name, publishers):
    """The displays' topics that have no publisher of their type and QoS. `publishers` is as the probe gives it."""
    missing = []
    for display in read_yaml(share_dir() / f"config/rviz/{name}.rviz")["Visualization Manager"]["Displays"]:
        if topic := display.get("Topic") or display.get("Description Topic"):
            kind = display["Class"].partition("/")[2]
            wanted = [TYPES.get(kind, kind), "RELIABLE", topic["Durability Policy"].upper().replace(" ", "_")]
            offered = [[full.rpartition("/")[2], *qos] for full, *qos in publishers.get(topic["Value"], [])]
            missing += [topic["Value"]] * (wanted not in offered)
    return missing
