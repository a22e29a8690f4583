"""`prioritise`: its plans against known optima, its figures against `compare`, and its files and errors."""

import json
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pyogrio.raw
import pytest
import rasterio
import shapely
import tomli_w
from map_files import box, lines, polygons, tiff
from models import model, on_map
from ranks import mpirun
from scipy import ndimage, optimize, sparse

import coalescence
from coalescence import InputError
from coalescence.studies.prioritising import search, stages

pytestmark = [pytest.mark.filterwarnings("ignore::coalescence.InputWarning"), pytest.mark.slow]

FIELD = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=(24, 24)), 2)
DEMES = np.clip(np.round(150 * FIELD + 8), 0, 25)


def planning(habitat=DEMES, sigma=0.7, scenario=None, **table):
    landscape = on_map("closed", {"kind": "normal", "sigma": sigma}, habitat=habitat) | (scenario or {})
    return model(landscape, 0.005, replicates=6, prioritise={"units": 3, "budget": "25%", "horizon": 40} | table)


def plans_of(found):
    return {entry["plan"]: entry for entry in found.plans}


def greatest_cover(communities, costs, budget):
    """Which species each unit holds, and the most of them that any plan within the budget does."""
    holds = sparse.vstack(
        [
            sparse.csr_array(
                (np.ones(len(each.nodes)), (each.species, each.nodes)), (each.species.max() + 1, len(costs))
            )
            for each in communities
        ]
    )
    species, units = holds.shape
    within_budget = optimize.LinearConstraint(np.append(costs, np.zeros(species)), ub=budget)
    only_if_held = optimize.LinearConstraint(sparse.hstack([-holds, sparse.eye_array(species)]), ub=0)
    is_unit = np.append(np.ones(units), np.zeros(species))
    best = optimize.milp(is_unit - 1, constraints=[within_budget, only_if_held], integrality=is_unit, bounds=(0, 1))
    return holds, -best.fun


@pytest.mark.parametrize("has_costs", [False, True])
def test_for_today_a_plan_is_within_one_per_cent_of_the_integer_programs_optimum(monkeypatch, has_costs):
    problems = []
    monkeypatch.setattr(
        stages,
        "Searches",
        lambda problem, request, real=stages.Searches: problems.append(problem) or real(problem, request),
    )
    cost = {"cost": np.random.default_rng(1).lognormal(0, 0.5, (6, 6)).repeat(4, 0).repeat(4, 1)} if has_costs else {}
    found = coalescence.prioritise(planning(DEMES // 3 + 1, units=4, horizon=0, **cost), output=False)

    problem = problems[0]
    holds, optimum = greatest_cover(problem.worlds[0].communities, problem.costs, problem.budgets[0])
    is_chosen = found.chosen[0, ::4, ::4].ravel()
    assert problem.costs[is_chosen].sum() <= problem.budgets[0] * (1 + 1e-9)
    assert 0.99 * optimum <= np.count_nonzero(holds @ is_chosen) <= optimum * (1 + 1e-4)


def test_the_best_plan_beats_each_rule_of_thumb_and_the_stand_in_is_near():
    found = coalescence.prioritise(planning(), replicates=40, output=False)
    best, *rules = found.plans
    assert [rule["plan"] for rule in rules] == ["random", "densest", "one block"]
    for rule in rules:
        assert rule["cost"] <= rule["budget"]
        assert rule["behind"]["mean"] == pytest.approx(best["survivors"]["mean"] - rule["survivors"]["mean"])
        assert rule["behind"]["low"] > 0
    assert abs(found.details["stand_in"]["errors"][0]) < 0.1


def test_the_stand_in_knows_that_a_small_island_ends_with_one_species():
    islands = np.zeros((9, 9))
    islands[1::3, 1::3] = 30
    config = planning(islands, 0.1, budget=27, horizon=600) | {"speciation": 1e-5}
    found = coalescence.prioritise(config, output=False)
    assert found.plans[0]["survivors"]["mean"] == pytest.approx(3, abs=0.2)
    assert abs(found.details["stand_in"]["errors"][0]) < 0.1


@pytest.mark.parametrize(
    "table",
    [{}, {"threat": 0.7}, {"threat": np.tile(np.linspace(0, 1, 24), (24, 1))}, {"action": "restore", "cover": 20}],
    ids=["protect", "threat", "map of threat", "restore"],
)
def test_compare_gives_the_same_survivors_for_the_futures_that_are_written(monkeypatch, table):
    river = lines("river.gpkg", [shapely.LineString([(0, 9.3), (24, 15)])])
    more = {"barriers": [{"lines": river, "crossing": 0.1}], "history": [{"time": 10, "habitat": DEMES + 5}]}
    config = planning(str(Path(tiff("habitat.tif", DEMES)).resolve()), scenario=more, **table)
    found = coalescence.prioritise(config, output="out")

    futures = tomllib.loads(Path("out/futures.toml").read_text())["futures"]
    (change,) = futures[0]["changes"]
    change |= {key: f"out/{value}" for key, value in change.items() if isinstance(value, str)}
    del config["prioritise"]
    compared = coalescence.compare(config | {"futures": futures, "compare": {"horizons": [40]}}, output=False)
    assert compared.futures[-1]["survivors"]["mean"] == found.plans[0]["survivors"]["mean"]
    assert compared.futures[-1]["saved"]["mean"] == found.plans[0]["saved"]["mean"] != 0
    assert ("emptiest" in plans_of(found)) == ("action" in table)


def test_a_plan_keeps_to_available_and_locked_land_and_grows_with_its_budget():
    available = np.zeros((24, 24), bool)
    available[:, :14] = True
    locked = np.zeros((24, 24), bool)
    locked[10:13, 19:23] = True
    config = planning(DEMES + 1, available=available, locked_in=locked, budget=[120, 30, "100%"])
    found = coalescence.prioritise(config, output=False)
    middle, least, whole = found.chosen
    assert (whole == available | locked).all()
    assert least[locked].all()
    assert not (middle & ~whole).any()
    assert (least.sum(), middle.sum()) == pytest.approx((28, 118), abs=2)
    middle, least, whole = (entry["survivors"]["mean"] for entry in found.plans if entry["plan"] == "best")
    assert least < middle < whole


def test_land_that_is_not_threatened_is_not_paid_for():
    threat = np.zeros((24, 24))
    threat[:, 12:] = 1
    found = coalescence.prioritise(planning(DEMES + 3, threat=threat, budget="12.5%"), output=False)
    assert found.chosen[0, :, 12:].sum() == found.chosen.sum() == 72
    assert not found.worth[:, :12].any()


def test_units_come_out_with_their_own_fields():
    shapes = [box(left, top, left + 12, top + 12) for left in (0, 12) for top in (0, 12)] + [box(30, 0, 33, 3)]
    polygons("units.gpkg", shapes, name=list("abcde"), price=[3.0, 1.0, 1.0, 3.0, 0.5])
    config = planning(tiff("habitat.tif", DEMES + 1), units="units.gpkg", cost="price", budget=2.5)
    coalescence.prioritise(config, output="out")
    about, _, outlines, columns = pyogrio.raw.read("out/plan.gpkg")
    fields = {name: column.tolist() for name, column in zip(about["fields"], columns, strict=True)}
    assert fields["name"] == list("abcde")
    assert fields["solution_1"] == [0, 1, 1, 0, 0]
    assert shapely.equals(shapely.from_wkb(outlines), shapes).all()
    with rasterio.open("out/plan.tif") as plan, rasterio.open("habitat.tif") as habitat:
        assert (plan.transform, plan.crs) == (habitat.transform, habitat.crs)
        assert plan.read(1)[::12, ::12].tolist() == [[0, 1], [1, 0]]


def test_a_seed_gives_one_plan_on_any_threads_ranks_or_executor(cli):
    config = planning(DEMES[:12, :12].tolist(), budget=["40%", "60%"], horizon=6)
    config |= {"uncertain": {"speciation": [0.002, 0.02]}}
    alone = coalescence.prioritise(config, threads=1, output="alone")
    assert 0 < alone.frequency.mean() < 1
    assert len(np.unique(alone.frequency)) > 2
    with ThreadPoolExecutor(2) as executor:
        assert coalescence.prioritise(config, executor=executor, output=False).plans == alone.plans
    Path("config.toml").write_text(tomli_w.dumps(config))
    assert json.loads(mpirun(2, "prioritise", "--json", "--output", "ranks")[0])["plans"] == alone.plans
    cli("prioritize", "--threads", 2, "--output", "threads")
    assert Path("threads/plans.csv").read_text() == Path("alone/plans.csv").read_text()
    page = Path("threads/report.html").read_text()
    for words in ("knows no real species", "How often each unit is chosen", "Species against budget", "one block"):
        assert words in page


def test_it_carries_on_after_a_stop_without_searching_again(monkeypatch):
    expected = coalescence.prioritise(planning(), replicates=9, output=False)
    coalescence.prioritise(planning(), replicates=4, output="out")
    monkeypatch.setattr(search.Search, "run", None)
    assert coalescence.prioritise(planning(), replicates=9, output="out").plans == expected.plans
    with pytest.raises(InputError, match="--force"):
        coalescence.prioritise(planning(budget="50%"), output="out")


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"locked_in": np.ones((24, 24)), "budget": "50%"}, "the land that is locked in alone costs"),
        ({"budget": 0.3}, 'write it as in "30%"'),
        ({"budget": "120%"}, "at most 100%"),
        ({"units": "units.gpkg", "cost": "gap"}, "unit 'b' has no cost"),
        ({"units": "units.gpkg", "cost": "debt"}, "unit 'a' has a negative cost"),
        ({"units": "units.gpkg", "cost": "gaps"}, "no field 'gaps'.*gap"),
        ({"cost": np.where(np.eye(24), np.nan, 1.0)}, "no cost for 24 cells"),
        ({"cost": -np.ones((24, 24))}, "negative"),
        ({"units": "overlapping.gpkg"}, "overlap, such as 'a' and 'b'"),
        ({"action": "restore", "cover": 0.5}, "room to restore"),
        ({"action": "restore", "threat": 0.5}, "`threat` goes only with"),
    ],
)
def test_bad_input_is_named_before_anything_is_written(table, words):
    polygons("units.gpkg", [box(0, 0, 9, 9), box(9, 0, 20, 9)], name=["a", "b"], gap=[1, np.nan], debt=[-1, 1])
    polygons("overlapping.gpkg", [box(0, 0, 9, 9), box(7, 0, 20, 9)], name=["a", "b"])
    with pytest.raises(InputError, match=words):
        coalescence.prioritise(planning(tiff("habitat.tif", DEMES + 1), **table), output="out")
    assert not Path("out").exists()


def test_on_a_coarser_grid_a_mask_may_be_an_array_of_that_grids_shape():
    scenario = {"grid": {"cell": "60 m"}, "density": "100 / ha"}
    config = planning(tiff("habitat.tif", np.ones((24, 24))), scenario=scenario, budget="50%", horizon=0)
    found = coalescence.prioritise(config, output=False)
    del config["prioritise"]
    futures = [{"name": "plan", "changes": [{"time": 0, "clear": ~found.chosen[0]}]}]
    baseline, plan = coalescence.compare(
        config | {"futures": futures, "compare": {"horizons": [0]}}, output=False
    ).futures
    assert plan["individuals"] == baseline["individuals"] / 2


def test_check_shows_the_units_and_the_budgets_and_refuses_bad_ones():
    habitat = [[5, 5, 5, 5, 5, 5]] * 2
    checked = coalescence.check(planning(habitat, units=2, budget=["50%", 4], locked_in=[[1, 1, 0, 0, 0, 0]] * 2))
    facts = {"units": 3, "locked_in": 1, "cost": 12, "cost_unit": "cells", "budgets": [6, 4]}
    assert checked.facts["prioritise"] == facts
    assert "3, which cost 12 cells in all; 1 of them locked in" in checked.text
    with pytest.raises(InputError, match="Raise the budget"):
        coalescence.check(planning(habitat, units=2, budget=1))
    with pytest.raises(InputError, match=r"prioritise.units: there is no file"):
        coalescence.check(planning(habitat, units="parcels.gpkg"))
