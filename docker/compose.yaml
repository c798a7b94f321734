# The controller, a simulated quadcopter that calls it in real time, and a simulated PLC that it is linked to.
# MPC_SERVICE_TOKEN=$(openssl rand -hex 16) docker compose -f docker/compose.yaml up --build
x-common: &common
  build:
    context: ..
    dockerfile: docker/Dockerfile
  environment:
    MPC_SERVICE_TOKEN: ${MPC_SERVICE_TOKEN:?set it to a secret of your choice}
  volumes:
    - ../configs:/configs:ro
  read_only: true
  tmpfs:
    - /tmp
  cap_drop:
    - ALL
  security_opt:
    - no-new-privileges:true
  restart: unless-stopped

services:
  controller:
    <<: *common
    command: [serve, /configs, --host, 0.0.0.0, --state, /state, --link, /link/plc.yaml]
    volumes:
      - ../configs:/configs:ro
      - ./plc.yaml:/link/plc.yaml:ro
      - state:/state
    ports:
      - 127.0.0.1:8000:8000

  plant:
    <<: *common
    command: [simulate, /configs/quadcopter.yaml, --url, "http://controller:8000", --real-time]
    # The simulator has no handler for SIGTERM, which a process with ID 1 would therefore ignore.
    init: true
    healthcheck:
      disable: true
    depends_on:
      controller:
        condition: service_healthy

  # A simulated 747 behind an OPC UA server. It listens only on loopback, so it shares the controller's network.
  plc:
    <<: *common
    command: [simulate, /configs/b747.yaml, --plc, "opc.tcp://127.0.0.1:4840"]
    network_mode: service:controller
    healthcheck:
      disable: true

volumes:
  state:
