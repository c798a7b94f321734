"""A model-predictive-control runtime."""
