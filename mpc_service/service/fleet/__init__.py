"""`POST /v1/controllers/{name}/fleet`. See docs/guides/fleets.md."""
