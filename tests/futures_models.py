"""Small comparisons that between them use every kind of change and landscape."""

from collections import Counter

import numpy as np
from models import CLARK, ISLANDS, MIXTURE, NORMAL, TURNOVER, model, on_map

WEST = [[1, 1, 0, 0]] * 3
EAST = [[0, 0, 0, 1]] * 3
MIDDLE = [[0, 1, 1, 0]] * 3
FORECAST = [[1, 3, 2, 0], [0, 1, 4, 2], [2, 0, 3, 5]]
LABELS = [[1, 1, 2, 2], [1, 3, 3, 2], [4, 4, 4, 4]]

FUTURES = [
    {"name": "same"},
    {"name": "cleared", "changes": [{"time": 0, "clear": WEST}]},
    {"name": "thinned", "changes": [{"time": 1.5, "clear": MIDDLE, "leave": 0.5}]},
    {"name": "restored", "changes": [{"time": 0, "restore": MIDDLE, "cover": 7}]},
    {"name": "regrown", "changes": [{"time": 4, "restore": WEST, "cover": 3}, {"time": 1, "clear": WEST}]},
    {"name": "forecast", "changes": [{"time": 9, "habitat": FORECAST, "change": "linear", "steps": 4}]},
]
HORIZONS = [0, 1.5, 4, 30]


def comparison(scenario, futures=FUTURES, speciation=0.06, horizons=HORIZONS, patches=None, **more):
    table = {"horizons": horizons} | ({} if patches is None else {"patches": patches})
    return model(scenario, speciation, **{"replicates": 2, "compare": table, "futures": futures} | more)


ON_ISLANDS = [
    {"name": "cleared", "changes": [{"time": 2, "clear": [[0, 1, 0, 0]]}]},
    {"name": "restored", "changes": [{"time": 1, "restore": [[0, 0, 1, 0]], "cover": 9}]},
]
COMPARISONS = {
    "closed": comparison(on_map("closed", NORMAL, turnover=TURNOVER, deme=2), speciation=[0.01, 0.1], patches=LABELS),
    "periodic": comparison(on_map("periodic", MIXTURE, fecundity=TURNOVER), sample={"fraction": 0.6}, patches=LABELS),
    "tiled": comparison(on_map("tiled", CLARK, history=[{"time": 2.0, "habitat": FORECAST}]), sample={"mask": WEST}),
    "infinite": comparison(on_map("infinite", NORMAL, outside=2), patches=LABELS),
    "islands": comparison(ISLANDS, ON_ISLANDS, patches=[[1, 2, 3, 4]]),
}


class Members:
    """The census, as [x, y, species_id, count]."""

    def on_community(self, community):
        self.rows = np.column_stack([community[name] for name in ("x", "y", "species_id", "count")]).tolist()

    def result(self):
        return self.rows


def members_of(result):
    return Counter({(x, y, species): count for x, y, species, count in result.reports["Members"]})


def censuses(found, future, horizon):
    return [result for result in found.results if (result.future, result.horizon) == (future, horizon)]


def entry(found, future, horizon):
    (only,) = (each for each in found.futures if (each["future"], each["horizon"]) == (future, horizon))
    return only
