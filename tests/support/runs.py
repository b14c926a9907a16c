"""Runs the `eyecell` command as a user would."""

import json
import os
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import psutil
from rosbags.highlevel import AnyReader

COMMAND = [sys.executable, "-m", "eyecell"]
PATIENCE = 600


def eyecell(*arguments, **options):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, timeout=PATIENCE, **options)


class LiveRun:
    """`eyecell run` in the background, in a process group of its own as in a terminal."""

    def __init__(self, out, *arguments, verb="run", command=COMMAND, **environment):
        self.out, self.output, self.nodes = out, "", {}
        self.process = subprocess.Popen(
            [*command, verb, "--out", str(out), *map(str, arguments)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            env=os.environ | environment,
            start_new_session=True,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.communicate()

    def wait_for(self, text):
        """Reads the output up to a line with `text`, and then notes each node's process."""
        for line in self.process.stdout:
            self.output += line
            if text in line.replace(str(self.out), ""):  # The folder is named for the test, in any words.
                self.nodes = {child.cmdline()[3]: child for child in self.children()}
                return
        raise AssertionError(f"the run ended without {text!r}:\n{self.output}")

    def children(self):
        return [child for child in psutil.Process(self.process.pid).children() if "eyecell.nodes" in child.cmdline()]

    def finish(self):
        self.output += self.process.stdout.read()
        return self.process.wait(PATIENCE)

    def finish_with_client(self, script, environment, *arguments):
        """Runs a script of this folder on the run's domain, ends the run, and returns the JSON that it printed."""
        client = subprocess.run(
            [sys.executable, Path(__file__).with_name(script), *map(str, arguments)],
            env=environment | {"ROS_DOMAIN_ID": self.domain},
            capture_output=True,
            text=True,
            timeout=PATIENCE,
        )
        self.process.terminate()
        self.finish()
        assert client.returncode == 0, client.stderr + self.output
        return json.loads(client.stdout)

    @property
    def domain(self):
        return self.output.partition("ROS_DOMAIN_ID=")[2].partition(",")[0]

    def survivors(self):
        return [
            name for name, node in self.nodes.items() if node.is_running() and node.status() != psutil.STATUS_ZOMBIE
        ]


def read_bag(path, *topics):
    """Messages by topic, decoded with nothing but the definitions that the bag itself holds."""
    messages = defaultdict(list)
    with AnyReader([path]) as reader:
        for connection, _, data in reader.messages([c for c in reader.connections if c.topic in topics]):
            messages[connection.topic].append(reader.deserialize(data, connection.msgtype))
    return messages
