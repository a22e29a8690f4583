"""A config made into arrays, and the few primitives that every algorithm is written against."""
