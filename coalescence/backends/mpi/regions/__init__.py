"""The classical, Gillespie and skipping algorithms on one region of a landscape, with lineages coming and going.

A region's course depends only on the seed and on who arrives when, and not on where it is stopped. So every
exact way of keeping regions in step gives the same result.
"""
