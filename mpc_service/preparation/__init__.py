"""What stands before the QP when a config asks for it: state estimation, delay compensation, the target."""
