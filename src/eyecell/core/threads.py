"""Where processes share the cores, a pool of threads in each would only get in the way."""

import os


def use_one_thread() -> None:
    """For BLAS and OpenCV, in this process if they are not yet imported, and in those that it starts."""
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "OPENCV_FOR_THREADS_NUM"):
        os.environ.setdefault(variable, "1")
