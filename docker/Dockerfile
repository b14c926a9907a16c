# eyecell on ROS 2 Jazzy, with rviz2. Build it from the repository's root: docker compose -f docker/compose.yaml build
FROM ros:jazzy-ros-base

RUN apt-get update \
    && apt-get install -y --no-install-recommends python3-dev python3-venv ros-jazzy-rviz2 \
    && rm -rf /var/lib/apt/lists/*

# The nodes run in the Python that colcon builds with, so that one gets eyecell's libraries.
RUN python3 -m venv --system-site-packages /opt/venv
ENV PATH=/opt/venv/bin:$PATH

COPY . /opt/eyecell/src/eyecell
WORKDIR /opt/eyecell
# ROS's messages are compiled against the system's NumPy 1.
RUN pip install --no-cache-dir "numpy<2" "./src/eyecell[view,urdf]" \
    && . /opt/ros/jazzy/setup.sh \
    && python -m colcon build --cmake-args -DPython3_EXECUTABLE=/opt/venv/bin/python \
    && rm -rf build log

ENV NUMBA_CACHE_DIR=/data/.numba MPLCONFIGDIR=/data/.matplotlib ROS_LOG_DIR=/data/.ros
WORKDIR /data
ENTRYPOINT ["bash", "-c", "source /opt/eyecell/install/setup.bash && ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST exec \"$@\"", "--"]
CMD ["eyecell", "run"]
