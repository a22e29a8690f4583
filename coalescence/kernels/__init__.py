"""Building blocks for compiled code, which know nothing of ecology."""
