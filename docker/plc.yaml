# What `mpc-service simulate b747 --plc opc.tcp://127.0.0.1:4840` prints. The Compose file uses it.
controller: b747
connect: "opc.tcp://127.0.0.1:4840"
measurements:
  speed: "ns=2;s=measurements.speed"
  climb_rate: "ns=2;s=measurements.climb_rate"
references:
  speed: "ns=2;s=references.speed"
  climb_rate: "ns=2;s=references.climb_rate"
applied:
  elevator: "ns=2;s=applied.elevator"
  thrust: "ns=2;s=applied.thrust"
inputs:
  elevator: "ns=2;s=inputs.elevator"
  thrust: "ns=2;s=inputs.thrust"
enable: "ns=2;s=enable"
heartbeat: "ns=2;s=heartbeat"
status: "ns=2;s=status"
# The PLC sets "ns=2;s=watchdog" while its watchdog holds the inputs.
