"""The commands that `coalescence.sweep` can run, besides `compare`, and its summary."""
