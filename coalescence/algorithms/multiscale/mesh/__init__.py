"""The first and finest network of a landscape: which cells each node stands for, and what links the nodes."""
