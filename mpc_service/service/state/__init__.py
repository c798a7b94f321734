"""What `serve --state` keeps across restarts. docs/reference/state-format.md describes the file."""
