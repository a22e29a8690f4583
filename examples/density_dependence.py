"""A forest whose seedlings die near adults of their own species, beside its neutral twin. The stepped engine."""

import numpy as np

from coalescence.forward.steps import (
    Ball,
    Generate,
    GenerateVarieties,
    Near,
    Reduce,
    World,
    analyse,
    community_of,
    group_from,
    simulated_community,
)

SIDE, SIGMA, SPECIATION, DEATHS = 40, 2.0, 0.002, 0.1
LANDSCAPE = {"kind": "spatially-explicit", "habitat": np.full((SIDE, SIDE), 2), "boundary": "periodic"}
CONFIG = {"speciation": SPECIATION, "scenario": LANDSCAPE | {"dispersal": {"kind": "normal", "sigma": SIGMA}}}


def count_kin(total, me, other, offset, world):
    total["kin"] += me["variety"] == other["variety"]


def count(total, me, world):
    total["abundance"] += 1


def turn_over(trees, world):
    """Seeds fall near their parent. The fewer of its kin stand there, the more of them survive to fill a gap."""
    random = world.random("turnover")
    dying = random.random(len(trees)) < DEATHS
    survival = np.exp(-world.values["harm"] * trees["kin"])
    born = trees[random.choice(len(trees), dying.sum(), p=survival / survival.sum())]
    born["position"] += random.normal(0, SIGMA, (len(born), 2))
    novel = random.random(len(born)) < SPECIATION
    born["variety"][novel] = world["trees"].add_varieties(novel.sum(), abundance=1)
    return trees[~dying].joined(born)


def forget_extinct(species, world):
    return species[species["abundance"] > 0]


if __name__ == "__main__":
    start = simulated_community(CONFIG, seed=1)
    print(f"at the start: {start['species'].max() + 1} species")
    for name, harm in (("neutral", 0.0), ("density-dependent", 0.1)):
        passes = [
            Near("trees", count_kin, {"kin": 0}, region=Ball(2.0)),
            Reduce("trees", count, {"abundance": 0}, by="variety", every=50),
            Generate("trees", turn_over),
            GenerateVarieties("trees", forget_extinct, every=50),
        ]
        world = World({"trees": group_from(start, np.random.default_rng(1))}, passes, period=SIDE, seed=1, harm=harm)
        world.step(500)
        found = analyse(community_of(world["trees"]), ["abundances"])["abundances"]
        print(f"{name}, after 50 generations: {len(found['abundances'])} species, Shannon {found['shannon']:.2f}")
