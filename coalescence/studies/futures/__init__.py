"""The parts of `coalescence.compare`. docs/futures.md explains the method."""
