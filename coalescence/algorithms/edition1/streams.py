"""A place's events in edition 1: a Poisson process with a key of its own."""

from typing import NamedTuple

from coalescence.algorithms.independent.proposals import first_proposal
from coalescence.algorithms.independent.streams import event_after, rates_after
from coalescence.kernels.draws.poisson import next_event
from coalescence.kernels.jit import i64, implements, u64
from coalescence.kernels.random import prime
from coalescence.model.dispersal.parents import NOBODY, Place
from coalescence.model.rules import Landscape, Rules, may_speciate, rates_left, turnover_at


class OldStreams(NamedTuple):
    """All that the events of every place are drawn from, in edition 1."""

    key: u64


@implements(event_after, OldStreams)
def _event_after(streams: OldStreams, rules: Rules, place: Place, time: float) -> tuple[float, u64]:
    x, y, index = place
    place_key = prime(streams.key, x, y, index)
    with_strays = True  # see `next_event`
    return next_event(place_key, turnover_at(rules.turnover, x, y), time, with_strays)


@implements(rates_after, OldStreams)
def _rates_after(streams: OldStreams, rules: Rules, rates: int, y: int, event: u64) -> int:
    if may_speciate(event, rules.thresholds[rates - 1]):
        return rates_left(rules, rates, y, event)
    return rates


@implements(first_proposal, OldStreams)
def _first_proposal(streams: OldStreams, landscape: Landscape, place: Place, event: u64) -> tuple[Place, u64]:
    """Propose no parent. Edition 1 has no tables, so the landscape draws one, with the event as its key."""
    return (place[0], place[1], i64(NOBODY)), event
