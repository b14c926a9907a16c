"""Gives each run a DDS domain of its own."""

import os
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from eyecell.errors import GraphError, SettingsError

CANDIDATES = range(20, 102)
"""Labs tend to use low numbers, and the ports of higher ones collide with Linux's ephemeral range."""
MAX_DOMAIN = 232
PARTICIPANTS = 32
LOCK = "eyecell-domain-"
SOCKETS = Path("/proc/net/unix")


@contextmanager
def claim_domain(default: str = "") -> Iterator[int]:
    """Yields ROS_DOMAIN_ID if it is set, else `default`, else an empty domain. No other run can then take it."""
    wanted = _wanted_domain() or default
    # An abstract socket is a lock that leaves no file and ends with its process.
    with socket.socket(socket.AF_UNIX) as lock:
        for domain in [int(wanted)] if wanted else filter(is_empty, CANDIDATES):
            try:
                lock.bind(f"\0{LOCK}{domain}")
            except OSError:
                continue
            yield domain
            return
    raise GraphError(
        f"another eyecell run is using ROS_DOMAIN_ID {wanted}; choose another" if wanted else "no DDS domain is free"
    )


def find_domain() -> int:
    """Returns ROS_DOMAIN_ID if it is set, else the domain of the one cell on this computer, else 0."""
    if wanted := _wanted_domain():
        return int(wanted)
    claimed = sorted({int(number) for number in re.findall(rf"@{LOCK}(\d+)", SOCKETS.read_text(errors="replace"))})
    if len(claimed) > 1:
        raise GraphError(f"cells are running in domains {', '.join(map(str, claimed))}; set ROS_DOMAIN_ID to one")
    return claimed[0] if claimed else 0


def _wanted_domain() -> str:
    wanted = os.environ.get("ROS_DOMAIN_ID", "").strip()
    if wanted and not (wanted.isdecimal() and int(wanted) <= MAX_DOMAIN):
        raise SettingsError(f"ROS_DOMAIN_ID is {wanted!r}, but must be a whole number from 0 to {MAX_DOMAIN}")
    return wanted


def is_empty(domain: int) -> bool:
    """Returns whether no DDS participant holds one of the domain's discovery ports, as RTPS numbers them."""
    for participant in range(PARTICIPANTS):
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            try:
                probe.bind(("127.0.0.1", 7410 + 250 * domain + 2 * participant))
            except OSError:
                return False
    return True
