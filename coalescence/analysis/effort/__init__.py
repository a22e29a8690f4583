"""How long a run will take. No result depends on anything here, so it may be tuned freely."""
