"""Theory, as plain functions."""
