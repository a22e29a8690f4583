"""The multiscale algorithm's networks keep what they must, by linear algebra and without any lineages."""

import numpy as np
import pytest
from models import model, on_map

from coalescence.algorithms.multiscale.levels.elimination import eliminate
from coalescence.algorithms.multiscale.levels.folding import Folds, Spread, steps_with
from coalescence.algorithms.multiscale.mesh.first import first_network
from coalescence.algorithms.multiscale.mesh.ground import ground_of
from coalescence.config.load import load_config
from coalescence.model.building import build_model
from coalescence.model.dispersal.jumps import Shape, masses, survival
from coalescence.model.lengths import rounded_variance

pytestmark = [pytest.mark.filterwarnings("ignore::coalescence.InputWarning"), pytest.mark.slow]


def network_of(scenario):
    ground = ground_of(build_model(load_config(model(scenario))).epochs[0].rules, 1.0)
    return ground, first_network(ground, 1.0, lambda share: None)[1]


def conductances(network):
    table = np.zeros((network.size, network.size))
    sources = np.repeat(np.arange(network.size), np.diff(network.starts))
    np.add.at(table, (sources, network.edges["target"]), network.edges["conductance"])
    return table


def resistances(table):
    inverse = np.linalg.pinv(np.diag(table.sum(axis=1)) - table)
    return np.add.outer(inverse.diagonal(), inverse.diagonal()) - 2 * inverse


def test_where_cells_are_wide_the_first_network_is_the_map_itself():
    demes, fecundity, turnover = np.array([[2, 7, 3]]), np.array([[1.0, 0.5, 4.0]]), np.array([[0.3, 1.0, 2.0]])
    kernel = {"kind": "normal", "sigma": 0.9}
    _, network = network_of(on_map("closed", kernel, habitat=demes, fecundity=fecundity, turnover=turnover))
    chances = masses(Shape(0.9), 2).cells[0][abs(np.subtract.outer(range(3), range(3)))] * (demes * fecundity)
    rates = turnover.T * chances / chances.sum(axis=1, keepdims=True) * (1 - np.eye(3))
    assert conductances(network) / network.masses[:, None] == pytest.approx(rates, rel=1e-5)
    assert 1 / (network.resistances * network.masses) == pytest.approx((2 * turnover / (demes - 1))[0], rel=1e-5)


def test_elimination_keeps_the_mass_and_the_resistances_between_the_nodes_that_stay():
    land = np.random.default_rng(1).integers(0, 5, (24, 30))
    land[:, 14:17] = 0
    _, fine = network_of(on_map("closed", {"kind": "normal", "sigma": 0.8}, habitat=land))
    coarse, heirs = eliminate(fine, 8.0, np.uint64(1), lambda share: None)
    assert coarse.size < fine.size / 3
    assert coarse.masses.sum() == pytest.approx(fine.masses.sum())

    # Of the nodes whose heirs are all one node, that node itself is found by its resistances.
    before, after = resistances(conductances(fine)), resistances(conductances(coarse))
    is_sole = (heirs["target"] == heirs["target"][:, :1]).all(axis=1)
    candidates = [np.flatnonzero(is_sole & (heirs["target"][:, 0] == node)) for node in range(coarse.size)]
    known = [node for node, found in enumerate(candidates) if len(found) == 1]
    kept = [candidates[node][0] for node in known]
    assert len(known) > 10
    assert after[np.ix_(known, known)] == pytest.approx(before[np.ix_(kept, kept)], rel=0.03, abs=1e-9)


@pytest.mark.parametrize("sigma", [0.4, 1.0, 2.5, 7.0, 58.0])
def test_blocks_and_folds_of_the_plane_spread_as_fast_as_the_kernel(sigma):
    scenario = {"kind": "almost-infinite", "radius": 1, "dispersal": {"kind": "normal", "sigma": sigma}}
    ground, plane = network_of(scenario)
    for shift in (0, 3, 20):
        hops = Folds(plane.loops).hops((shift, shift))
        variance = 2 * (hops.conductances * (hops.dx * ground.block) ** 2).sum() / plane.events[0]
        assert variance == pytest.approx(rounded_variance(sigma), rel=0.01)


@pytest.mark.parametrize("p", [0.3, 1.0, 2.0])
def test_a_fat_tail_keeps_its_long_jumps(p):
    scenario = {"kind": "almost-infinite", "radius": 1, "dispersal": {"kind": "clark2dt", "u": 50.0, "p": p}}
    ground, plane = network_of(scenario)
    lengths = np.hypot(plane.loops["dx"], plane.loops["dy"]) * ground.block
    for length in (1e3, 1e4, 3e5):
        share = 2 * plane.loops["conductance"][lengths > length].sum(dtype=float) / plane.events[0]
        if (expected := survival(Shape(u=50.0, p=p), length)) > 1e-16:
            assert share == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("spread", [Spread(1, 0, 2), Spread(1, 0.95, 1), Spread(9, -2.9, 1), Spread(3, 0, 0)])
def test_any_spread_has_steps_that_give_it(spread):
    x, y, weights = np.array(steps_with(spread)).T
    assert [weights @ (x * x), weights @ (x * y), weights @ (y * y)] == pytest.approx(list(spread), abs=1e-12)
