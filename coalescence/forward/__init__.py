"""Simulating forwards in time: the neutral model, and three engines for models of your own."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from coalescence.forward.neutral.simulation import simulate

__all__ = ["simulate"]


def __getattr__(name: str) -> Any:
    if name != "simulate":
        raise AttributeError(f"module 'coalescence.forward' has no attribute '{name}'")
    from coalescence.forward.neutral import simulation

    return simulation.simulate
