name: cessna
description: >-
  A Cessna Citation climbs 400 m within limits on its elevator, pitch and climb rate. The model and
  tuning are from Maciejowski's book Predictive Control with Constraints.
model:
  dt: 0.5
  continuous: true
  states: [angle_of_attack, pitch, pitch_rate, altitude]
  inputs: [elevator]
  outputs: [pitch, altitude, climb_rate]
  units: {angle_of_attack: rad, pitch: rad, pitch_rate: rad/s, altitude: m, climb_rate: m/s, elevator: rad}
  A:
    - [  -1.2822,   0,    0.98,   0]
    - [   0,        0,    1,      0]
    - [  -5.4293,   0,   -1.8366, 0]
    - [-128.2,    128.2,  0,      0]
  B: [[-0.3], [0], [-17], [0]]
  C:
    - [   0,     1,   0, 0]
    - [   0,     0,   0, 1]
    - [-128.2, 128.2, 0, 0]
horizon: 10
control_horizon: 3
cost:
  Q: 1
  R_delta: 1
constraints:
  u: {min: -0.2618, max: 0.2618}   # 15 degrees
  du: {min: -0.2618, max: 0.2618}  # 30 degrees a second
  y:
    min: [-0.35, null, null]
    max: [0.35, null, 30]
simulation:
  steps: 40
  references:
    - {at: 0, r: [0, 400, 0]}
study:
  runs: 200
  uncertain:
    simulation.input_gain: {uniform: [0.7, 1.3]}
    simulation.x0: {normal: {mean: 0, deviation: [0.02, 0.02, 0.01, 20]}}
  sweep:
    cost.R_delta: [1, 1000000, 100000000]
    horizon: [10, 20]
