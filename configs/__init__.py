"""The bundled controller configs, found by name."""
