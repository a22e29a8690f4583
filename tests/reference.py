"""A plain, slow simulator of docs/model.md, which shares no code with the package. Maps must be inline."""

import math
import random


class Landscape:
    def __init__(self, scenario, rng):
        self.scenario, self.rng, self.kind = scenario, rng, scenario["kind"]
        self.boundary = scenario.get("boundary", "closed")
        self.changes = [(entry["time"], entry["habitat"]) for entry in scenario.get("history", [])]
        if self.kind == "spatially-explicit":
            self.use(scenario["habitat"])

    def use(self, habitat):
        self.demes = [[math.floor(value * self.scenario.get("deme", 1) + 0.5) for value in row] for row in habitat]
        self.width, self.height = len(habitat[0]), len(habitat)
        self.fullest = max(*map(max, self.demes), self.scenario.get("outside", 1))

    def deme(self, x, y):
        if self.boundary in ("periodic", "tiled") or (0 <= x < self.width and 0 <= y < self.height):
            return self.demes[y % self.height][x % self.width]
        return self.scenario.get("outside", 1) if self.boundary == "infinite" else 0

    def turnover(self, x, y):
        rates = self.scenario.get("turnover", 0.5)
        return rates[y % self.height][x % self.width] if isinstance(rates, list) else rates

    def sample(self):
        scenario = self.scenario
        if self.kind == "almost-infinite":
            span = range(-scenario["radius"], scenario["radius"] + 1)
            return [(x, y, 0) for y in span for x in span if x * x + y * y <= scenario["radius"] ** 2]
        if self.kind == "spatially-explicit":
            cells = [(x, y) for y in range(self.height) for x in range(self.width)]
            return [(x, y, index) for x, y in cells for index in range(self.deme(x, y))]
        width, height, deme = self.community("local_" if self.kind == "spatially-implicit" else "")
        return [(x, y, index) for y in range(height) for x in range(width) for index in range(deme)]

    def community(self, prefix):
        return *self.scenario.get(f"{prefix}area", (1, 1)), self.scenario[f"{prefix}deme"]

    def anyone_in(self, prefix, top=0):
        x, y, index = map(self.rng.randrange, self.community(prefix))
        return x, top + y, index

    def is_local(self, y):
        return self.kind == "spatially-implicit" and y < self.community("local_")[1]

    def jump(self):
        kernel, uniform = self.scenario["dispersal"], 1 - self.rng.random()
        if kernel["kind"] == "clark2dt":
            length = math.sqrt(kernel["u"] * (uniform ** (-1 / kernel["p"]) - 1))
        elif self.rng.random() < kernel.get("long_probability", 0):
            length = kernel["cutoff"] * uniform
        else:
            length = kernel["sigma"] * math.sqrt(-2 * math.log(uniform))
        angle = self.rng.uniform(0, 2 * math.pi)
        return round(length * math.cos(angle)), round(length * math.sin(angle))

    def parent(self, x, y):
        if self.kind == "non-spatial":
            return self.anyone_in("")
        if self.kind == "spatially-implicit":
            if self.is_local(y) and self.rng.random() >= self.scenario["migration"]:
                return self.anyone_in("local_")
            return self.anyone_in("meta_", self.community("local_")[1])
        if self.scenario["dispersal"]["kind"] == "matrix":
            cells = [(column, row) for row in range(self.height) for column in range(self.width)]
            weights = zip(self.scenario["dispersal"]["weights"][y * self.width + x], cells, strict=True)
            cell = self.rng.choices(cells, [weight * self.deme(*cell) for weight, cell in weights])[0]
            return *cell, self.rng.randrange(self.deme(*cell))
        while True:
            dx, dy = self.jump()
            if self.kind == "almost-infinite":
                return x + dx, y + dy, 0
            cell = ((x + dx) % self.width, (y + dy) % self.height) if self.boundary == "periodic" else (x + dx, y + dy)
            if (index := self.rng.randrange(self.fullest)) < self.deme(*cell):
                return *cell, index

    def refuge(self, x, y):
        if not self.deme(x, y):
            left, top = x - x % self.width, y - y % self.height
            cells = [(left + column, top + row) for row in range(self.height) for column in range(self.width)]
            x, y = min((c for c in cells if self.deme(*c)), key=lambda c: (c[0] - x) ** 2 + (c[1] - y) ** 2)
        return x, y, self.rng.randrange(self.deme(x, y))


def simulate(config, speciation, time, seed):
    """Each species' sampled places."""
    rng = random.Random(seed)
    landscape = Landscape(config["scenario"], rng)
    changes = landscape.changes
    while changes and changes[0][0] <= time:
        landscape.use(changes.pop(0)[1])
    protracted = config.get("protracted", {})
    first, last = time + protracted.get("min_time", 0), time + protracted.get("max_time", math.inf)
    lineages, species = {place: [place] for place in landscape.sample()}, []

    while lineages:
        places = list(lineages)
        rates = [landscape.turnover(x, y) for x, y, _ in places]
        time += rng.expovariate(sum(rates))
        if changes and changes[0][0] <= time and changes[0][0] < last:
            time, habitat = changes.pop(0)
            landscape.use(habitat)
            for x, y, index in places:
                if index >= landscape.deme(x, y):
                    lineages.setdefault(landscape.refuge(x, y), []).extend(lineages.pop((x, y, index)))
        elif time >= last:
            species.extend(lineages.values())
            break
        else:
            x, y, _ = place = rng.choices(places, rates)[0]
            descendants = lineages.pop(place)
            if time >= first and not landscape.is_local(y) and rng.random() < speciation:
                species.append(descendants)
            else:
                lineages.setdefault(landscape.parent(x, y), []).extend(descendants)
    return _from_metacommunity(species, config["metacommunity"], rng) if "metacommunity" in config else species


def _from_metacommunity(immigrants, metacommunity, rng):
    size, rate = metacommunity["size"], metacommunity["speciation"]
    ancestors = {}
    for descendants in immigrants:
        ancestors.setdefault(rng.randrange(size), []).extend(descendants)
    lineages, species = ancestors, []
    while lineages:
        descendants = lineages.pop(rng.choice(list(lineages)))
        if rng.random() < rate:
            species.append(descendants)
        else:
            lineages.setdefault(rng.randrange(size), []).extend(descendants)
    return species
