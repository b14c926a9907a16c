"""One node as a child process."""

import ctypes
import json
import os
import re
import signal
import subprocess
import sys
from collections.abc import Callable
from functools import partial

from eyecell.bringup.graph import NodeSpec
from eyecell.errors import INTERRUPTED

PR_SET_PDEATHSIG = 1
LOG_FORMAT = "{severity}|{message}"
LOG_LINE = re.compile(r"(DEBUG|INFO|WARN|ERROR|FATAL)\|(.*)")


class NodeProcess:
    def __init__(self, spec: NodeSpec, domain: int) -> None:
        self.spec = spec
        self._partial_line = b""
        self._last_error = ""
        self._interrupted = False
        command = [sys.executable, "-m", "eyecell.nodes", spec.name, "--ros-args", "--disable-external-lib-logs"]
        command += ["-r", f"__node:={spec.alias}"] if spec.alias else []
        for name, value in spec.parameters.items():
            command += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
        logging = {"RCUTILS_CONSOLE_OUTPUT_FORMAT": LOG_FORMAT, "RCUTILS_COLORIZED_OUTPUT": "0"}
        logging["PYTHONFAULTHANDLER"] = "1"  # A crash in native code then leaves a traceback.
        self.child = subprocess.Popen(
            command,
            env=os.environ | spec.environment | logging | {"ROS_DOMAIN_ID": str(domain)},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            preexec_fn=partial(_detach, ctypes.CDLL(None).prctl),
        )
        assert self.child.stdout is not None
        self.output = self.child.stdout
        os.set_blocking(self.output.fileno(), False)

    def read_log(self) -> list[tuple[str, str]]:
        """Returns the new lines, each with its ROS severity. Other output, such as a traceback, has none."""
        *lines, self._partial_line = (self._partial_line + (self.output.read() or b"")).split(b"\n")
        entries = []
        for line in filter(None, (line.decode(errors="replace").rstrip() for line in lines)):
            match = LOG_LINE.fullmatch(line)
            severity, text = match.groups() if match else ("", line)
            if severity in ("FATAL", ""):
                self._last_error = text
            if text == INTERRUPTED:
                self._interrupted = True
            else:
                entries.append((severity, text))
        return entries

    @property
    def finished_the_run(self) -> bool:
        return self.spec.ends_run and self.child.returncode == 0 and not self._interrupted

    def describe_exit(self) -> str:
        name, status = self.spec.node_name, self.child.returncode
        if status < 0 or status == 128 + signal.SIGTERM:
            return f"{name} was killed by {signal.Signals(-status if status < 0 else signal.SIGTERM).name}"
        if status and self._last_error:
            return f"{name} failed: {self._last_error}"
        return f"{name} was stopped by SIGINT" if self._interrupted else f"{name} exited with status {status}"


def _detach(prctl: Callable[[int, int], int]) -> None:
    """Keeps Ctrl-C from the node, so that the launcher stops the nodes in order. The node ends if the launcher dies.

    It stays in the launcher's session, because Linux compares priorities only within one.
    """
    os.setpgid(0, 0)
    prctl(PR_SET_PDEATHSIG, signal.SIGTERM)
