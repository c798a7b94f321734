"""Every solver on the same closed-loop ticks."""
