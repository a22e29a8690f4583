"""Named tuples of arrays, in which each array is one column of a table."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

Columns = TypeVar("Columns", bound=NamedTuple)


def end_to_end(parts: Sequence[Columns]) -> Columns:
    """One table with the rows of all these, in order. There must be at least one."""
    columns = [np.concatenate(pieces) for pieces in zip(*parts, strict=True)]
    return parts[0]._make(columns)
