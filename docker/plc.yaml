# What `mpc-service simulate b747 --plc opc.tcp://127.0.0.1:4840` prints. The Compose file uses it.
