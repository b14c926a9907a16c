# An example for `--config` and `config:=`. Every key is optional; docs/settings.md lists them all.
# Units are SI. Relative paths start from this file's folder.
version: 1

scenario: injection

devices:
  camera: sim  # or external, 0, /dev/video0, a stream's URL, a video, a folder of images
  fbg: emulator  # or sim, external, sm130://HOST:PORT

sim:
  seed: 1
  eye:
    breath: 50e-6

procedure:
  target: [0.4e-3, -1.0e-3]  # on the retina, from the centre of the first image: right and up
  relative_depth: 0.4
