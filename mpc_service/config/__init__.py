"""Reading and validating controller configs."""
