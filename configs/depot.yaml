name: depot
description: >-
  Sixty electric vans come back in the evening and must hold 50 kWh when they leave in the morning. They share a
  feeder with other load, and a cost on the square of the total moves their charging into the night.
  The vans and the load are our own invention.
model:
  dt: 3600
  A: [[1]]
  B: [[0.92]]  # kWh stored for each kW drawn for an hour
  states: [charge]
  inputs: [power]
  units: {charge: kWh, power: kW}
horizon: 24
reference: 50
cost:
  Q: 0.001  # on its own, a van would rather be full soon
  R: 0.001
constraints:
  u: {min: 0, max: 11}
  x: {min: 0, max: 60}
  terminal: {min: 50}
fleet:
  total: [1]
  weight: 0.01
simulation:  # a day from noon
  x0: 20
  steps: 24
  fleet:
    load: [260, 255, 250, 260, 290, 340, 380, 390, 360, 310, 250, 190,
           150, 130, 120, 120, 135, 180, 250, 300, 300, 280, 270, 265]
    plants:
      - {name: early, count: 25, x0: 10, joins: 3, leaves: 17, last: {x0: 30, joins: 6, leaves: 19}}
      - {name: late, count: 30, x0: 35, joins: 5, leaves: 21, last: {x0: 8, joins: 9, leaves: 18}}
      - {name: night, count: 5, x0: 12, joins: 11, leaves: 16, last: {x0: 25, joins: 13, leaves: 20}}
