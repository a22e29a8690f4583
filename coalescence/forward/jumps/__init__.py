"""Continuous growth with jumps: piecewise deterministic Markov processes, simulated sparsely."""

from coalescence.forward.jumps.system import ALL, Counts, Jumps, Processor, System

__all__ = ["ALL", "Counts", "Jumps", "Processor", "System"]
