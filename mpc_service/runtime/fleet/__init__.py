"""Plants that share a cost on their total. See docs/guides/fleets.md."""
