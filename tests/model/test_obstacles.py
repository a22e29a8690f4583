"""Barriers, permeability and the own cell, against a matrix that Shapely works out by itself."""

import itertools

import numpy as np
import pytest
import shapely
from invariants import assert_same_means
from map_files import NORTH_UP, built, lines, tiff
from models import ALGORITHMS, CLARK, Everything, fingerprints, model, on_map, run
from scipy import special
from table_files import delimited

import coalescence
from coalescence import InputError, forward
from coalescence.model.landscape.parts import parts_of
from coalescence.model.obstacles.passage import passages_of

pytestmark = pytest.mark.filterwarnings("ignore:algorithm.kind. multiscale is approximate", "ignore:.*land-cover codes")

WIDTH, HEIGHT = 9, 7
SIGMA = 1.5
KERNEL = {"kind": "normal", "sigma": SIGMA}
DEMES = 1.0 + np.arange(WIDTH * HEIGHT).reshape(HEIGHT, WIDTH) * 7 % 4
ANGLES = np.linspace(0, 1, 40)
SHAPES = {
    "slanting": shapely.LineString([(0.21, 0.13), (8.83, 6.41)]),
    "curved": shapely.LineString(np.column_stack([4.47 + 2.9 * np.sin(9 * ANGLES), 0.07 + 6.8 * ANGLES])),
    "closed": shapely.Point(5.93, 2.61).buffer(1.87),
}
CROSSINGS = [0.2, 0.1, 0.02]
CODES = np.array([10, 30, 80, 99])[np.random.default_rng(1).choice(4, (HEIGHT, WIDTH), p=[0.4, 0.3, 0.1, 0.2])]
CLASSES = {"10": 1.0, "30": 0.6, "80": 0.05}


def hindered(**more):
    lines("rivers.gpkg", list(SHAPES.values()), chance=CROSSINGS)
    permeability = {"file": tiff("cover.tif", CODES.astype(np.uint8)), "classes": CLASSES, "per": "60 m"}
    obstacles = {"barriers": [{"lines": "rivers.gpkg", "crossing": "chance"}], "permeability": permeability}
    return on_map("closed", KERNEL, habitat=tiff("map.tif", DEMES)) | obstacles | more


def passage_by_shapely(x, y, dx, dy, copies=(0,)):
    if not (dx or dy):
        return 1.0
    passage = 1.0
    rows, columns = np.indices(CODES.shape).reshape(2, -1)
    cells = shapely.box(columns, rows, columns + 1, rows + 1)
    permeabilities = np.array([CLASSES.get(str(code), 1.0) for code in CODES.ravel()])
    for right, down in itertools.product(copies, repeat=2):
        start = np.array([x + 0.5 - right * WIDTH, y + 0.5 - down * HEIGHT])
        way = shapely.LineString([start, start + np.array([dx, dy])])
        for shape, crossing in zip(SHAPES.values(), CROSSINGS, strict=True):
            passage *= crossing ** shapely.get_num_coordinates(way & (shape.boundary if shape.area else shape))
        passage *= np.prod(permeabilities ** (shapely.length(shapely.intersection(way, cells)) / 2))
    return passage


def obstacles_of(scenario):
    return built(**scenario).epochs[0].habitat.obstacles


@pytest.mark.parametrize("boundary", ["closed", "infinite", "tiled", "periodic"])
def test_the_passage_is_that_of_the_straight_line(boundary):
    obstacles = obstacles_of(hindered(boundary=boundary, **({"outside": 2} if boundary == "infinite" else {})))
    random = np.random.default_rng(2)
    margin = {"closed": 0, "infinite": 30}.get(boundary, 6)
    x, to_x = random.integers(-margin, WIDTH + margin, (2, 250))
    y, to_y = random.integers(-margin, HEIGHT + margin, (2, 250))
    copies = (-1, 0, 1) if boundary in ("tiled", "periodic") else (0,)
    expected = [passage_by_shapely(*jump, copies) for jump in zip(x, y, to_x - x, to_y - y, strict=True)]
    found = passages_of(obstacles, x, y, to_x - x, to_y - y)
    assert found == pytest.approx(expected, rel=1e-5)
    assert passages_of(obstacles, to_x, to_y, x - to_x, y - to_y) == pytest.approx(found, rel=1e-9)
    assert (found < 1).sum() > 25


def as_matrix(own_cell):
    def mass(offset):
        return special.ndtr((abs(offset) + 0.5) / SIGMA) - special.ndtr((abs(offset) - 0.5) / SIGMA)

    cells = list(itertools.product(range(HEIGHT), range(WIDTH)))
    weights = np.zeros((len(cells), len(cells)))
    for (row, (y, x)), (column, (to_y, to_x)) in itertools.combinations_with_replacement(enumerate(cells), 2):
        weight = mass(to_x - x) * mass(to_y - y) * passage_by_shapely(x, y, to_x - x, to_y - y)
        weights[row, column] = weights[column, row] = weight if own_cell or row != column else 0.0
    return weights


@pytest.fixture(scope="module")
def matrices():
    return {own_cell: as_matrix(own_cell) for own_cell in (True, False)}


def diversities(summary):
    return [(result.richness, result.reports["abundances"]["simpson"]) for result in summary.results]


@pytest.mark.slow
@pytest.mark.parametrize("own_cell", [True, False])
def test_every_algorithm_agrees_with_the_matrix(matrices, own_cell, sized):
    options = {"replicates": 300, "reporters": ["abundances"]}
    by_matrix = on_map("closed", {"kind": "matrix", "weights": matrices[own_cell]}, habitat=DEMES)
    expected = diversities(run(model(by_matrix, 0.01), "classical", seed=10_000, **options))
    config = model(hindered(dispersal=KERNEL | {"own_cell": own_cell}), 0.01)
    for kind in (*ALGORITHMS, "multiscale"):
        found = run(config, kind, **options | {"replicates": sized(300)})
        assert_same_means(diversities(found), expected, kind)
    forwards = config | {"forward": {"duration": 800, "start": "one-species"}}
    assert_same_means(
        diversities(forward.simulate(forwards, **options | {"replicates": sized(100)})), expected, "forward"
    )
    # The test can fail: it tells these models from the same without obstacles, or with the own cell.
    other = model(on_map("closed", KERNEL, habitat=DEMES) if own_cell else hindered(), 0.01)
    with pytest.raises(AssertionError):
        assert_same_means(diversities(run(other, "classical", **options)), expected, "another model")


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"fecundity": DEMES[::-1]}], ids=["by jumps", "by axes"])
def test_parents_are_drawn_by_the_matrix(matrices, more):
    config = model(hindered(habitat=tiff("dense.tif", 40 * DEMES), **more), 0.002)
    events = run(config, "independent", reporters=[Everything]).results[0].reports["Everything"]["events"]
    moves = np.array(events["to_index"]) >= 0
    offspring, parents = (
        (np.array(events[f"{end}y"]) * WIDTH + np.array(events[f"{end}x"]))[moves] for end in ("", "to_")
    )
    found = np.zeros((DEMES.size, DEMES.size))
    np.add.at(found, (offspring, parents), 1)
    weights = matrices[True] * (DEMES * more.get("fecundity", 1)).ravel()
    expected = weights / weights.sum(axis=1, keepdims=True) * found.sum(axis=1, keepdims=True)
    common = expected > 10
    assert common.sum() > 200
    assert np.mean((found - expected)[common] ** 2 / expected[common]) < 1.25


@pytest.mark.slow
def test_a_gpu_gives_the_results_of_the_cpu():
    config = model(hindered(boundary="periodic", dispersal=KERNEL | {"own_cell": False}), 0.3)
    assert fingerprints(run(config, "cuda")) == fingerprints(run(config, "independent"))


# Through centres, through corners, and along rows of both.
RINGS = [
    [(4.5, 0.5), (7.5, 3.5), (4.5, 6.5), (1.5, 3.5)],
    [(2, 1), (7, 1), (7, 6), (2, 6)],
    [(2.5, 1.5), (6.5, 1.5), (6.5, 5.5), (4, 4), (2.5, 5.5)],
]


def ringed(ring, **more):
    # Each side is a line of its own.
    lines("ring.gpkg", [shapely.LineString(side) for side in zip(ring, [*ring[1:], ring[0]], strict=True)])
    barriers = [{"lines": "ring.gpkg", "crossing": 0}]
    return on_map("closed", KERNEL, habitat=tiff("map.tif", DEMES), barriers=barriers) | more


def is_inside(ring, x, y):
    """A centre on the line counts as lying a hair to the left, and far less than that above."""
    return shapely.contains_xy(shapely.Polygon(ring), x + 0.5 - 1e-4, y + 0.5 - 1e-7)


@pytest.mark.parametrize("boundary", ["closed", "tiled"])
@pytest.mark.parametrize("ring", RINGS)
def test_no_jump_gets_through_a_sealed_ring(ring, boundary):
    landscape = built(**ringed(ring, boundary=boundary)).epochs[0]
    x, y, dx, dy = np.mgrid[:WIDTH, :HEIGHT, -20:21, -20:21].reshape(4, -1)
    ends_inside = is_inside(ring, x + dx, y + dy)
    leaves = is_inside(ring, x, y) & ~ends_inside
    passages = passages_of(landscape.habitat.obstacles, x, y, dx, dy)
    assert not passages[leaves].any()
    assert passages[is_inside(ring, x, y) & ends_inside].mean() > 0.8

    parts = parts_of(landscape.rules.landscape, 1e6)[:-1].reshape(HEIGHT, WIDTH)
    inside = is_inside(ring, *np.meshgrid(range(WIDTH), range(HEIGHT)))
    assert len(set(parts[inside])) == len(set(parts[~inside])) == 1
    assert parts[inside][0] != parts[~inside][0]


class Sides:
    def on_community(self, community):
        inside = is_inside(RINGS[0], community["x"], community["y"])
        self.shared = len(np.intersect1d(community["species_id"][inside], community["species_id"][~inside]))

    def result(self):
        return self.shared


@pytest.mark.slow
@pytest.mark.parametrize("kind", [*ALGORITHMS, "multiscale"])
def test_no_species_lives_on_both_sides_of_a_sealed_ring(kind):
    found = run(model(ringed(RINGS[0], dispersal=CLARK), 1e-4), kind, replicates=10, reporters=[Sides])
    assert [result.reports["Sides"] for result in found.results] == [0] * 10


@pytest.mark.slow
def test_new_places_are_filled_from_their_own_side():
    inside = is_inside(RINGS[0], *np.meshgrid(range(WIDTH), range(HEIGHT)))
    earlier = np.where(inside, 0.0, DEMES)
    earlier[3, 4] = 1  # the one survivor inside, which is further from most new places than the ring is
    scenario = ringed(RINGS[0], history=[{"time": 0.01, "habitat": earlier}])
    grown = model(ringed(RINGS[0], habitat=tiff("earlier.tif", earlier)), 0.2)
    results = [
        *coalescence.simulate(model(scenario, 0.2), replicates=5, reporters=[Sides]).results,
        *coalescence.compare(
            grown | {"futures": [{"name": "a", "changes": [{"time": 0, "habitat": DEMES}]}]},
            replicates=3,
            reporters=[Sides],
        ).results,
        *forward.simulate(
            grown | {"forward": {"duration": 1, "change": [{"time": 0.5, "habitat": DEMES}]}}, reporters=[Sides]
        ).results,
    ]
    assert not any(result.reports["Sides"] for result in results)


@pytest.mark.slow
def test_a_barrier_gives_isolation_by_resistance():
    delimited("sites.csv", [["name", "x", "y", "individuals"], ["w", 5075, 8895, 10], ["e", 5195, 8895, 10]])

    def fst(crossing):
        lines("river.gpkg", [shapely.LineString([(4.3, -1), (4.6, 8)])])
        barriers = [{"lines": "river.gpkg", "crossing": crossing}]
        scenario = on_map("closed", KERNEL, habitat=tiff("map.tif", 5 * DEMES), barriers=barriers)
        config = model(
            scenario, sample={"plots": "sites.csv"}, genetics={"loci": 100, "mutation": {"kind": "snp", "sites": 20}}
        )
        return coalescence.genetics(config, output=False).overall["fst"]

    assert fst(0.002) > 0.15 > 3 * fst(0.9)
    with pytest.raises(InputError, match="2 parts whose lineages can never meet"):
        fst(0)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["independent", "skipping", "leaping", "multiscale"])
def test_a_plane_may_ban_the_own_cell(kind):
    """Few lineages get round a torus of this size before they speciate."""
    kernel = {"kind": "normal", "sigma": 0.6, "own_cell": False}
    options = {"replicates": 300, "reporters": ["abundances"]}
    torus = on_map("periodic", kernel, habitat=np.ones((90, 90)))
    expected = run(
        model(torus, 0.01, sample={"mask": np.pad(np.ones((9, 9)), (0, 81))}), "classical", seed=999, **options
    )
    plane = {"kind": "almost-infinite", "width": 9, "height": 9, "dispersal": kernel}
    assert_same_means(diversities(run(model(plane, 0.01), kind, **options)), diversities(expected), kind)


def test_a_cell_that_is_left_without_parents_is_refused_or_emptied():
    lonely = np.zeros((3, 30))
    lonely[1, [0, 1, 29]] = 2
    kernel = KERNEL | {"own_cell": False}
    with pytest.raises(InputError, match="1 habitable cell has no possible parent"):
        built(lonely, dispersal=kernel)
    with pytest.warns(coalescence.InputWarning, match="Emptied"):
        assert built(lonely, dispersal=kernel, repair=True).epochs[0].population == 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"barriers": [{"lines": "rivers.gpkg", "crossing": 5}]}, "a chance from 0 to 1"),
        ({"barriers": [{"lines": "rivers.gpkg", "crossing": "chanse"}]}, "Did you mean 'chance'"),
        ({"barriers": [{"lines": "rivers.gpkg"}]}, "crossing: this key is required"),
        ({"barriers": [{"lines": "map.tif", "crossing": 0}]}, "use `permeability`"),
        ({"permeability": "cover.tif"}, "If they are codes, give `classes`"),
        ({"dispersal": {"kind": "matrix", "weights": np.eye(63)}}, "no jumps for a barrier"),
    ],
)
def test_a_bad_obstacle_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        built(**hindered() | change)


def test_batches_mix_wherever_their_barriers_are_kept_but_not_if_those_differ():
    scenario = hindered()
    whole = run(model(scenario), "independent")
    run(model(scenario), "independent", batch="0/2", log="logs")
    lines("moved.gpkg", list(SHAPES.values()), chance=CROSSINGS)
    moved = scenario | {"barriers": [{"lines": "moved.gpkg", "crossing": "chance"}]}
    run(model(moved), "independent", batch="1/2", log="logs")
    assert fingerprints(coalescence.replay("logs")) == fingerprints(whole)

    lines("other.gpkg", list(SHAPES.values()), chance=CROSSINGS[::-1])
    other = scenario | {"barriers": [{"lines": "other.gpkg", "crossing": "chance"}]}
    with pytest.raises(InputError, match="a different run"):
        run(model(other), "independent", batch="1/2", log="logs")


@pytest.mark.parametrize("way", [1, -1])
def test_multiscale_takes_a_barrier_only_if_it_ends_at_the_habitats_edge(way):
    region = tiff("region.tif", np.full((21, 27), 2.0), NORTH_UP @ NORTH_UP.translation(-WIDTH, -HEIGHT))
    scenario = on_map("closed", KERNEL, habitat=tiff("map.tif", DEMES), surroundings=region)

    def with_river_to(x):
        river = shapely.LineString([(0, 3.2), (x, 3.2)][::way])
        return model(scenario | {"barriers": [{"lines": lines(f"to-{x}.gpkg", [river]), "crossing": 0.1}]})

    assert run(with_river_to(WIDTH), "multiscale").results[0].individuals == DEMES.sum()
    with pytest.raises(InputError, match="barriers that end at the habitat's edge"):
        run(with_river_to(WIDTH + 3), "multiscale")
