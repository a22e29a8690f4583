"""Neighbourhoods in steps: a world of varieties and individuals, which each step reduces and then generates anew."""

from coalescence.forward.steps.columns import Columns
from coalescence.forward.steps.communities import analyse, community_of, group_from, simulated_community
from coalescence.forward.steps.generation import Generate, GenerateVarieties, GenerateWorld
from coalescence.forward.steps.reduction import Ball, Box, Connected, Near, Reduce
from coalescence.forward.steps.world import Group, World

__all__ = [
    "Ball",
    "Box",
    "Columns",
    "Connected",
    "Generate",
    "GenerateVarieties",
    "GenerateWorld",
    "Group",
    "Near",
    "Reduce",
    "World",
    "analyse",
    "community_of",
    "group_from",
    "simulated_community",
]
