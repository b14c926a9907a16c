# A force-sensing needle with three fibres of three gratings. Metres and newtons.
# It describes the simulated tool. A real tool needs its own wavelengths, matrices and stiffness.
version: 1

shaft:
  length: 0.045  # assumption: h in Ebrahimi et al., from the handle to the tip
  diameter: 0.5e-3  # assumption
  stiffness: 3.4e-3  # 3EI in N m^2, the paper's offline value

# Assumptions: a 38 G tip on a 32 G body. The OCT tracker measures the tip's true length.
needle:
  tip_diameter: 110e-6
  tip_length: 600e-6
  body_diameter: 240e-6
  body_length: 2.4e-3

fbg:
  channels: [1, 2, 3]  # the interrogator channel of each fibre
  wavelengths:  # assumption: unloaded; a row is a fibre, from the tip zone to the handle
    - [1529e-9, 1545e-9, 1553e-9]
    - [1529e-9, 1545e-9, 1553e-9]
    - [1529e-9, 1545e-9, 1553e-9]
  window: 2e-9  # a peak belongs to a grating if it lies this close
  zones: [0.004, 0.030, 0.0358891]  # from the tip; the first two are assumptions
  # For each zone, from its three fibres' shifts (m) to the bending moments of a force along x and along y (N m).
  # Assumption: fibres 120 degrees apart, at 2,500 mN mm per nm.
  matrices:
    - [[2.5e6, -1.25e6, -1.25e6], [0, 2.165e6, -2.165e6]]
    - [[2.5e6, -1.25e6, -1.25e6], [0, 2.165e6, -2.165e6]]
    - [[2.5e6, -1.25e6, -1.25e6], [0, 2.165e6, -2.165e6]]
