"""Lineages on the levels.

Each cell of a level has a number of places, chosen so that two lineages in it meet at the right rate. As in the
Independent algorithm, a place's events are a pure function of the seed and the place. So lineages are traced each
alone, on any thread, and those that have met end in the same place.
"""
