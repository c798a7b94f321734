"""What `serve --state` keeps across restarts. See docs/guides/stored-state.md."""
