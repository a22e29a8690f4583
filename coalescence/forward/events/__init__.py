"""Discrete events: plans that run in time order, on a context that components share."""

from coalescence.forward.events.context import Component, Context, Plan
from coalescence.forward.events.population import Population
from coalescence.forward.events.properties import GlobalProperty, IndividualProperty

__all__ = ["Component", "Context", "GlobalProperty", "IndividualProperty", "Plan", "Population"]
