"""A disease spreads through the hosts of a chain of woods. The events engine: regions, properties and observers."""

import sys
from collections import Counter

from coalescence.forward.events import Context, GlobalProperty, IndividualProperty, Plan, Population

HEALTH = IndividualProperty("susceptible")
SPECIES = IndividualProperty("oak")
NEXT_CONTACT = IndividualProperty[Plan | None](None)
STRAYING = GlobalProperty(0.05)  # the share of contacts that are in a neighbouring wood
SUSCEPTIBILITY = {"oak": 1.0, "beech": 0.5}


class Hosts:
    def __init__(self, woods: int, size: int, species: tuple[str, ...] = ("oak", "beech")) -> None:
        self.woods, self.size, self.species = woods, size, species

    def init(self, context: Context) -> None:
        for number in range(self.woods * self.size):
            host = context.data(Population).add(region=number // self.size)
            SPECIES.set(context, host, self.species[number % len(self.species)])


class Transmission:
    """Contacts come at a constant rate, until the host is no longer infected."""

    def __init__(self, rate: float) -> None:
        self.rate = rate

    def init(self, context: Context) -> None:
        HEALTH.observe(context, self.health_changed)

    def health_changed(self, context: Context, host: int, old: str, new: str) -> None:
        if new == "infected":
            self.plan_contact(context, host)
        elif plan := NEXT_CONTACT.get(context, host):
            context.cancel(plan)

    def plan_contact(self, context: Context, host: int) -> None:
        time = context.time + context.random("contacts").exponential(1 / self.rate)
        NEXT_CONTACT.set(context, host, context.add_plan(time, self.contact, host))

    def contact(self, context: Context, host: int) -> None:
        population, random = context.data(Population), context.random("contacts")
        wood = population.region_of(host)
        if random.random() < STRAYING.get(context):
            wood += 1 if random.random() < 0.5 else -1
        other = population.pick(wood, random)
        exposed = other is not None and HEALTH.get(context, other) == "susceptible"
        if exposed and random.random() < SUSCEPTIBILITY[SPECIES.get(context, other)]:
            HEALTH.set(context, other, "infected")
        self.plan_contact(context, host)


class Recovery:
    def init(self, context: Context) -> None:
        HEALTH.observe(context, self.health_changed)

    def health_changed(self, context: Context, host: int, old: str, new: str) -> None:
        if new == "infected":
            context.add_plan(context.time + context.random("recovery").exponential(), HEALTH.set, host, "recovered")


class Cases:
    """A data container. It watches from its first use on."""

    def __init__(self, context: Context) -> None:
        self.by_wood: Counter[object] = Counter()
        self.arrivals: dict[object, float] = {}
        HEALTH.observe(context, self.health_changed)

    def health_changed(self, context: Context, host: int, old: str, new: str) -> None:
        if new == "infected":
            wood = context.data(Population).region_of(host)
            self.by_wood[wood] += 1
            self.arrivals.setdefault(wood, context.time)


def outbreak(hosts: Hosts, rate: float, seed: int, straying: float = 0.05) -> Cases:
    context = Context(seed)
    STRAYING.set(context, straying)
    for component in (hosts, Transmission(rate), Recovery()):
        context.add_component(component)
    cases = context.data(Cases)
    for host in range(20):
        HEALTH.set(context, host, "infected")
    context.run()
    return cases


if __name__ == "__main__":
    found = outbreak(Hosts(woods=6, size=2000), rate=3.0, seed=int(sys.argv[1]) if sys.argv[1:] else 1)
    for wood, arrival in sorted(found.arrivals.items()):
        print(f"wood {wood}: reached at time {arrival:4.1f}, {found.by_wood[wood]:,} of 2,000 hosts infected")
