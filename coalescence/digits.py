"""Rounding to significant digits: for people to read, and so that last bits that differ between machines do no harm."""

from typing import SupportsFloat


def to_digits(number: SupportsFloat, digits: int) -> float:
    """A number, rounded to so many significant digits: 1234.5 to two digits is 1200."""
    return float(f"{float(number):.{digits}g}")


def roughly(number: float) -> str:
    """A number as text, with two significant digits."""
    return f"{to_digits(number, 2):,.10g}"
