"""A fleet's scenario in closed loop, with and without coordination. See docs/guides/fleets.md."""
