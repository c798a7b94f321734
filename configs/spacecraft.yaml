description: >
  A 20 kg craft that closes on a station in low orbit, by the Clohessy-Wiltshire equations in the orbit's plane and
  one axis of attitude. It has eight cold-gas thrusters, two on each side and 0.25 m off centre, and its valve
  driver can open only two at once. The attitude is taken to stay small. The numbers are our own.
model:
  dt: 2
  continuous: true
  states: [radial, along, attitude, radial_speed, along_speed, spin]
  inputs: [out_a, out_b, in_a, in_b, ahead_a, ahead_b, back_a, back_b]
  units:
    radial: m
    along: m
    attitude: rad
    radial_speed: m/s
    along_speed: m/s
    spin: rad/s
    out_a: N
    out_b: N
    in_a: N
    in_b: N
    ahead_a: N
    ahead_b: N
    back_a: N
    back_b: N
  # The orbit turns at 0.0011 rad/s, and the craft's inertia is 2 kg m².
  A:
    - [0, 0, 0, 1, 0, 0]
    - [0, 0, 0, 0, 1, 0]
    - [0, 0, 0, 0, 0, 1]
    - [3.63e-6, 0, 0, 0, 0.0022, 0]
    - [0, 0, 0, -0.0022, 0, 0]
    - [0, 0, 0, 0, 0, 0]
  B:
    - [0, 0, 0, 0, 0, 0, 0, 0]
    - [0, 0, 0, 0, 0, 0, 0, 0]
    - [0, 0, 0, 0, 0, 0, 0, 0]
    - [0.05, 0.05, -0.05, -0.05, 0, 0, 0, 0]
    - [0, 0, 0, 0, 0.05, 0.05, -0.05, -0.05]
    - [0.125, -0.125, -0.125, 0.125, 0.125, -0.125, -0.125, 0.125]
  C:
    - [1, 0, 0, 0, 0, 0]
    - [0, 1, 0, 0, 0, 0]
    - [0, 0, 1, 0, 0, 0]
  outputs: [radial, along, attitude]
horizon: 10
cost:
  Q: [1, 1, 100]
  R: 10
  terminal: dare
constraints:
  u: {min: 0, max: 0.5}
  x:
    min: [null, null, null, -0.2, -0.2, null]
    max: [null, null, null, 0.2, 0.2, null]
  active_inputs: 2
simulation:
  x0: [3, -8, 0.3, 0, 0, 0]
  steps: 50
