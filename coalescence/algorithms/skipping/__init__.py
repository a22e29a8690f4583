"""The skipping algorithm: it simulates only the events that change something.

An event that leaves a lineage in its own cell, and not on another lineage, changes only its index. Indices
are uniform, so they can be forgotten: a parent is another lineage with probability lineages ÷ deme.
"""
