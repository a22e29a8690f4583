import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from map_files import box, polygons, tiff
from models import model
from scipy import special
from table_files import delimited

import coalescence
from coalescence import InputError
from coalescence.analysis.theory.extrapolation import ShenHe, chao, unthinned_richness

pytestmark = pytest.mark.filterwarnings("ignore:algorithm.kind. multiscale is approximate")

PLANE = {"kind": "almost-infinite", "density": "400 / ha", "dispersal": {"kind": "normal", "sigma": "20 m"}}
PLOTS = [["name", "x", "y", "individuals"], *([f"p{n}", 90 * (n % 5), 90 * (n // 5), 100] for n in range(20))]
RANGES = {"speciation": [1e-7, 0.05], "scenario.dispersal.sigma": ["8 m", "60 m"]}


def test_chao_by_hand():
    # With 4 uniques and 2 duplicates in 5 plots, 4/5 × 16/4 = 3.2 are unseen. Each plot finds a fifth of those left.
    incidences = np.array([1, 1, 1, 1, 2, 2, 5])
    assert chao(incidences, 5, 5) == 7
    assert chao(incidences, 5, 7) == pytest.approx(7 + 3.2 * (1 - 0.8**2))


def test_shen_and_he_recover_a_community_of_their_own_kind():
    random = np.random.default_rng(1)
    incidences = random.binomial(10, random.beta(0.4, 3.0, 200_000))
    in_hundred = 200_000 * -np.expm1(special.betaln(0.4, 103) - special.betaln(0.4, 3))
    assert ShenHe(incidences, 10).richness(100) == pytest.approx(in_hundred, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(("speciation", "fraction"), [(1e-3, 0.05), (1e-2, 0.02)])
def test_a_thin_sample_gives_the_richness_of_the_whole(speciation, fraction):
    config = model(PLANE | {"radius": 200}, speciation)
    found = coalescence.simulate(config, replicates=6, reporters=["abundances"])
    random = np.random.default_rng(1)
    thinned = [random.binomial(each.reports["abundances"]["abundances"], fraction) for each in found.results]
    estimates = [unthinned_richness(abundances, fraction, speciation) for abundances in thinned]
    assert np.mean(estimates) == pytest.approx(np.mean([each.richness for each in found.results]), rel=0.06)


def censused(scenario, plots, shown, seed=3):
    """Simulate all the plots, and keep the counts of some. Returns a config, and the richness of all."""
    delimited("all.csv", plots)
    config = model(scenario, 1e-3, sample={"plots": "all.csv"})
    made = coalescence.simulate(config, seed=seed, reporters=["plots"], output="made", force=True)
    head, *rows = made.file("plots.csv").read_text().splitlines()
    Path("counts.csv").write_text("\n".join([head, *(rows[plot] for plot in shown)]))
    delimited("plots.csv", [plots[0], *(plots[1 + plot] for plot in shown)])
    study = {"sample": {"plots": "plots.csv"}, "observed": {"counts": "counts.csv"}, "fit": RANGES}
    return config | study, made.results[0].richness


@pytest.mark.slow
def test_more_plots_are_foretold_whatever_runs_the_jobs():
    config, truth = censused(PLANE, PLOTS, [0, 3, 7, 11, 14, 18])
    config["predict"] = {"plots": "all.csv"}
    found = coalescence.predict(config, budget=150, output="out")
    (entry,) = found.predictions
    assert entry["individuals"] == 2000
    assert entry["richness"].estimate == pytest.approx(truth, rel=0.25)
    assert found.census["richness"] < entry["richness"].low < entry["richness"].high < 2 * truth
    assert entry["chao"] > found.census["richness"] < entry["shen_he"]
    assert found.validation["richness"] == found.census["richness"]
    assert json.loads(Path("out/summary.json").read_text())["predictions"] == found.predictions
    assert "Species against area" in coalescence.report("out").read_text()
    with ThreadPoolExecutor(2) as executor:
        again = coalescence.predict(config, budget=150, output=False, threads=1, executor=executor)
    assert (again.predictions, again.validation, again.curve) == (found.predictions, found.validation, found.curve)


@pytest.mark.slow
def test_a_vast_area_is_said_to_be_beyond_what_was_checked():
    config, _ = censused(PLANE, PLOTS, range(6))
    found = coalescence.predict(config | {"predict": {"areas": ["10 ha", "100 km2"]}}, budget=100, output=False)
    small, vast = found.predictions
    assert vast["individuals"] == pytest.approx(4e6, rel=1e-3)
    assert vast["richness"].high / vast["richness"].low > 2 * small["richness"].high / small["richness"].low
    assert [note[:9] for note in found.notes if "far beyond" in note] == ["'100 km2'"]


def on_a_map():
    tiff("forest.tif", np.pad(np.ones((20, 16)), ((0, 0), (0, 4))))
    scenario = PLANE | {"kind": "spatially-explicit", "habitat": "forest.tif", "boundary": "tiled"}
    plots = [PLOTS[0], *([f"p{n}", 5075 + 150 * (n % 3), 8865 - 300 * (n // 3), 100] for n in range(6))]
    return censused(scenario, plots, range(6))[0]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:scenario.dispersal.sigma. a species spreads")
def test_a_region_on_a_map_is_foretold():
    config = on_a_map()
    polygons("park.gpkg", [box(0, 0, 18, 20)], name=["park"])
    truth = coalescence.simulate(config | {"sample": {}, "observed": None, "fit": None}, replicates=5).results
    (entry,) = coalescence.predict(config | {"predict": {"mask": "park.gpkg"}}, budget=150, output="out").predictions
    assert entry["individuals"] == truth[0].individuals
    assert entry["richness"].estimate == pytest.approx(np.mean([each.richness for each in truth]), rel=0.35)
    assert "mask" in coalescence.report("out").read_text()


@pytest.mark.slow
def test_what_cannot_be_predicted_is_refused_at_once():
    config = on_a_map()
    polygons("field.gpkg", [box(17, 0, 20, 20)], name=["field"])
    wrong = {"overlaps no habitat": {"mask": "field.gpkg"}, "has counted all of them": {"plots": "plots.csv"}}
    for message, table in wrong.items():
        with pytest.raises(InputError, match=message):
            coalescence.predict(config | {"predict": table}, output="out")
    config, _ = censused(PLANE, PLOTS, [0, 1])
    with pytest.raises(InputError, match="needs at least 3"):
        coalescence.predict(config | {"predict": {"areas": ["5 ha"]}}, output="out")
    assert not Path("out").exists()


def test_check_shows_the_targets_and_refuses_bad_ones():
    config, _ = censused(PLANE, PLOTS, range(5))
    checked = coalescence.check(config | {"predict": {"plots": "all.csv"}})
    assert checked.facts["predict"] == [{"name": "plots", "individuals": 2000}]
    assert "plots: 2,000 individuals" in checked.text
    with pytest.raises(InputError, match=r"predict.plots: there is no file"):
        coalescence.check(config | {"predict": {"plots": "missing.csv"}})
