"""Convex programs by ADMM."""
