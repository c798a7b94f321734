"""`python -m mpc_service` is the `mpc-service` command."""

from mpc_service.cli import main

main()
