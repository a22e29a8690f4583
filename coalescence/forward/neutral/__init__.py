"""The neutral model, forwards: the exact dual of what `simulate` traces back."""

from coalescence.forward.neutral.community import Community

__all__ = ["Community"]
