#!/bin/sh
# Creates .venv with the first suitable Python among the arguments, and installs eyecell into it.
set -eu

fail() {
    echo "error: $1" >&2
    exit 1
}

python=
for candidate in "$@"; do
    if "$candidate" -c 'import sys; sys.exit(not (3, 10) <= sys.version_info[:2] <= (3, 13))' 2>/dev/null; then
        python=$candidate
        break
    fi
done
[ -n "$python" ] || fail "Python 3.10 to 3.13 is needed: sudo apt install python3 python3-venv python3-dev, or pass one as make PYTHON=/path/to/python"
"$python" -c 'import ensurepip, venv' 2>/dev/null || fail "$python cannot make a virtual environment: sudo apt install python3-venv"
"$python" -c 'import os, sys, sysconfig; sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' ||
    fail "Python's headers are needed to build the messages: sudo apt install python3-dev"
for compiler in "${CC:-cc}" "${CXX:-c++}"; do
    command -v "${compiler%% *}" >/dev/null || fail "a C and C++ compiler is needed to build the messages: sudo apt install build-essential"
done

# uv installs three times as fast as pip. It sees neither the system's packages nor a mirror that pip is set to use.
install_with_uv() {
    [ "$ros" = wheels ] && ! .venv/bin/python -m pip config list | grep -q '\.index-url=' &&
        .venv/bin/python -m pip install uv &&
        .venv/bin/uv pip install --python .venv/bin/python --compile-bytecode "$@"
}

install_libraries() {
    install_with_uv "$@" || .venv/bin/python -m pip install "$@"
}

numpy=numpy
if [ -n "${ROS_DISTRO:-}" ] && "$python" -c 'import rclpy' 2>/dev/null; then
    echo "Setting up .venv on ROS 2 $ROS_DISTRO. This happens once."
    "$python" -m venv --system-site-packages .venv
    ros=system
    extras=view,dev
    # Two copies of Pinocchio's libraries in one process crash it, so one that ROS has installed is used as it is.
    "$python" -c 'import pinocchio; pinocchio.Model' 2>/dev/null || extras=$extras,urdf
    # ROS's messages are compiled against the system's NumPy 1, which the newest Pinocchio would replace.
    if "$python" -c 'import numpy, sys; sys.exit(not numpy.__version__.startswith("1."))' 2>/dev/null; then
        numpy='numpy<2'
    fi
else
    [ "$(uname -sm)" = "Linux x86_64" ] || fail "the ROS wheels exist for x86-64 Linux only: install ROS 2 Jazzy or Kilted and source its setup.bash"
    echo "Setting up .venv, with ROS 2 from wheels. This happens once and takes a minute or two."
    "$python" -m venv .venv
    ros=wheels
    extras=ros,view,urdf,dev
fi

if ! install_libraries --editable ".[$extras]" "$numpy" >.venv/install.log 2>&1; then
    tail -n 5 .venv/install.log >&2
    fail "installing the libraries failed; see .venv/install.log"
fi
# Ten nodes would each compile the sources at every start, where Python is told not to keep its bytecode.
.venv/bin/python -m compileall -q src
