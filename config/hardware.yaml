# A cell on real devices. Copy this file, edit it, and check it:
#   eyecell doctor --config my_cell.yaml
#   ros2 launch eyecell_ros hardware.launch.py config:=my_cell.yaml   # or: eyecell run --config my_cell.yaml
# Units are SI. Relative paths start from this file's folder. docs/settings.md lists every key.
version: 1

scenario: teleop  # The robot starts disabled, and a procedure waits for /procedure/start.

devices:  # `external` means that a driver of your own publishes the topic, or that there is no such device.
  camera: external  # or 0, /dev/video0, a stream's URL
  oct: external  # or igtl://HOST:18944
  fbg: external  # or sm130://HOST:1852, hyperion://HOST
  # wide_camera: external  # A stereo view of the trocar; see docs/trocar.md.
  arm: ros2_control
  reject_frozen: true  # A sensor that repeats its last reading exactly has failed.

robot:
  name: sher  # or hybrid, micron
  # file: my_robot.yaml  # Your dimensions and limits, as in config/robots/.

ros2_control:
  joint_states: /joint_states
  commands: /forward_position_controller/commands
  # joints: [x, y, z, roll, tilt]  # Your names for the robot's joints, in eyecell's order.

# tool: tool.yaml  # From `eyecell calibrate tool`. Without it the forces are those of the example tool.

microscope:  # From `eyecell calibrate microscope`.
  # pixel_size: 10e-6
  # position: [0, 0, -0.012]
  # rpy: [0, 0, 0]

oct_scanner:  # From `eyecell calibrate oct`.
  # position: [0, 0, -0.010]
  # rpy: [3.14159, 0, 0]

rcm_controller:
  guard:
    eye_centre: [0, 0, 0]  # Of the eye or the phantom, in frame `world`. The guard keeps the tip off its far wall.
    # eye_radius: 0.012  # Until OCT measures the retina, the tip stays within 10.5 mm. 0 means no eye to guard.
    # max_sclera_force: 0.12

procedure:
  # trocar: [0.0088, 0, 0.00816]  # Where the needle enters, in frame `world`.

recorder:
  min_free_bytes: 5_000_000_000  # Raw images fill a disk quickly. The run ends, with its bag whole, at this much.
