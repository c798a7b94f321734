"""The HTTP and WebSocket service. See docs/http.md and docs/operations.md."""
