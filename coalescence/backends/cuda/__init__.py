"""The Independent algorithm on a GPU, from the same step functions as on a CPU."""
