"""Finding neighbours in continuous space of any dimension."""

from coalescence.forward.space.search import Search, pairs
from coalescence.forward.space.shapes import Shapes

__all__ = ["Search", "Shapes", "pairs"]
