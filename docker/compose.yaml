# docker compose -f docker/compose.yaml up sim rviz2
# Results go to runs/, and the hardware service reads runs/cell.yaml.
x-cell: &cell
  image: eyecell
  build: {context: .., dockerfile: docker/Dockerfile}
  # DDS and the live page stay on the host's loopback, and images pass through its shared memory.
  network_mode: host
  ipc: host
  environment: &environment
    ROS_DOMAIN_ID: ${ROS_DOMAIN_ID:-0}
  volumes: [../runs:/data]
  ulimits: {rtprio: 10}
  stop_signal: SIGINT
  stop_grace_period: 30s

services:
  sim:
    <<: *cell
    profiles: [sim]
    command: ros2 launch eyecell_ros sim.launch.py scenario:=${SCENARIO:-injection} view:=true

  hardware:
    <<: *cell
    profiles: [hardware]
    command: ros2 launch eyecell_ros hardware.launch.py config:=/data/cell.yaml
    devices: ["${CAMERA:-/dev/video0}"]

  rviz2:
    <<: *cell
    profiles: [rviz2]
    command: rviz2 -d /opt/eyecell/src/eyecell/config/rviz/cell.rviz
    environment:
      <<: *environment
      DISPLAY: ${DISPLAY:-:0}
      XAUTHORITY: /run/xauthority
    volumes:
      - ../runs:/data
      - /tmp/.X11-unix:/tmp/.X11-unix:ro
      - ${XAUTHORITY:-~/.Xauthority}:/run/xauthority:ro
