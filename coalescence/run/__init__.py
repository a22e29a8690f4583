"""The Python interface, and the one driver loop behind it."""
