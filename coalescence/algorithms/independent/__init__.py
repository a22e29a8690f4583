"""The Independent algorithm.

A place's events are a pure function of the seed and the place. So lineages can be traced in any order, on
any thread or machine: two that meet do the same from then on, whether or not anyone notices.
"""
