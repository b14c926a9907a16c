# Makes the simulator's images look like those of real surgery. Give it as `--config` or `config:=`.
version: 1

sim:
  camera:
    tint: blue  # or green, mauve
    haze: 0.6
    field_radius: 280
    surround: 0.2
    shadow: hard
  oct:
    floor_fall: 4.0e+3
    mirror: 22
    inner_retina: 8
