"""Limits numerical libraries to one thread, because several processes share the CPU cores."""

import os


def use_one_thread() -> None:
    """Limits BLAS and OpenCV in child processes, and in this process if they are not yet imported."""
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(variable, "1")
