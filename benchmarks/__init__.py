"""Measurements against peers, each run as `python -m benchmarks.NAME`."""
