from mpc_service.service.link_health import LinkHealth as LinkHealth
