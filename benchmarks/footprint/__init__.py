"""An exported controller on the host and on an emulated Cortex-M7."""
