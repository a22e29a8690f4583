"""Loops for tests, compiled as kernels are.

Kernels' helpers count no references. A caller that does would release the arrays that they hand back to it.
"""

import numba
import numpy as np

from coalescence.kernels.jit import OPTIONS


def into_array(columns):
    """The function fills its last argument. Callers give the number of rows in its place, and get it back."""

    def compile_(function):
        fill = numba.njit(**OPTIONS)(function)

        def call(*arguments):
            fill(*arguments[:-1], found := np.empty((arguments[-1], columns), np.int64))
            return found

        return call

    return compile_
