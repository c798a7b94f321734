"""Simulated plants to control."""
