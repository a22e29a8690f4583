"""From simulated statistics to a sample of the posterior, by selection and regression (Beaumont et al. 2002).

This is the method up to edition 3.

The rates of one run share their ancestry, so every residual comes from a regression that left its whole run out.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.linear_model import Ridge
from sklearn.preprocessing import PolynomialFeatures

from coalescence.frozen.fitting import COMPROMISE_RUNS, FOLDS, NEAREST_RUNS, NEAREST_SHARE, PENALTIES
from coalescence.kernels.jit import Floats, Ints

STRANGE = 1.5  # times as far from all simulations as nearly any of those is from the others


class Rows(NamedTuple):
    """The simulations that came near the census, with a row for each run and rate."""

    runs: Ints
    positions: Floats  # [row, key]
    statistics: Floats

    def only(self, rows: Ints) -> "Rows":
        return Rows(self.runs[rows], self.positions[rows], self.statistics[rows])


class Regression:
    """A ridge regression, in which each target gets the penalty that best foretells the runs that were left out."""

    def __init__(self, features: Floats, targets: Floats, runs: Ints) -> None:
        self.middle = features.mean(axis=0)
        self.spread = np.maximum(features.std(axis=0), 1e-9)
        features = (features - self.middle) / self.spread
        count = targets.shape[1]
        _, run_ranks = np.unique(runs, return_inverse=True)
        folds = run_ranks % FOLDS
        # All penalties are tried at once, as if each had targets of its own.
        penalties = np.repeat(PENALTIES, count) * len(runs)
        tiled = np.tile(targets, len(PENALTIES))
        predicted = np.empty_like(tiled)
        for fold in np.unique(folds):
            is_left_out = folds == fold
            ridge = Ridge(penalties, solver="svd").fit(features[~is_left_out], tiled[~is_left_out])
            predicted[is_left_out] = ridge.predict(features[is_left_out])
        errors = ((predicted - tiled) ** 2).sum(axis=0).reshape(-1, count)
        best_penalties = errors.argmin(axis=0)
        best = best_penalties * count + np.arange(count)  # each target's column among the tiled ones
        self.left_out: Floats = predicted[:, best]  # each row, as the other runs foretell it
        ridge = Ridge(penalties, solver="svd").fit(features, tiled)
        self.slopes = ridge.coef_[best].T
        self.intercepts = ridge.intercept_[best]

    def predict(self, features: Floats) -> Floats:
        standard = np.where(self.spread > 1e-9, (features - self.middle) / self.spread, 0.0)
        return np.asarray(standard @ self.slopes + self.intercepts)


def _nearest(distances: Floats, runs: Ints, fewest_rows: int, fewest_runs: int) -> Ints:
    """The nearest rows, from the nearest on: at least `fewest_rows`, and enough to come from `fewest_runs` runs."""
    order = np.argsort(distances, kind="stable")
    _, first_of_each_run = np.unique(runs[order], return_index=True)
    first_of_each_run.sort()
    for_enough_runs = first_of_each_run[fewest_runs] if fewest_runs < len(first_of_each_run) else len(order)
    return order[: max(fewest_rows, for_enough_runs)]


def _in_noise(rows: Rows, observed: Floats, groups: list[str]) -> tuple[Floats, Floats]:
    """The statistics in units of their scatter at fixed parameters, such that each group counts equally."""
    features = PolynomialFeatures(2, include_bias=False).fit_transform(rows.positions)
    residuals = rows.statistics - Regression(features, rows.statistics, rows.runs).left_out
    scatter = np.maximum(residuals.std(axis=0), 1e-6)
    scales = scatter * np.sqrt([groups.count(group) for group in groups])
    return rows.statistics / scales, observed / scales


def _is_strange(rows: Rows, observed: Floats) -> bool:
    """Whether the census is far from every simulation, so that a regression would only be guessing."""
    middle = rows.statistics.mean(axis=0)
    spread = np.maximum(rows.statistics.std(axis=0), 1e-6)
    points = (rows.statistics - middle) / spread
    point = (observed - middle) / spread
    runs = len(np.unique(rows.runs))
    covariance = np.cov(points.T) + np.eye(len(point)) * 0.1 / runs  # with a little more, so that it has an inverse
    some = np.unique(np.linspace(0, len(points) - 1, 400).astype(int))  # simulations, evenly spread
    distances = cdist(np.vstack([point, points[some]]), points, "mahalanobis", VI=np.linalg.inv(covariance))
    gap_of_census = distances[0].min()
    # The rates of one run resemble each other, so a simulation's gap is that to the nearest of another run.
    is_same_run = rows.runs[some, None] == rows.runs
    gaps_of_simulations = np.where(is_same_run, np.inf, distances[1:]).min(axis=1)
    return bool(gap_of_census > STRANGE * np.quantile(gaps_of_simulations, 0.98))


def posterior(rows: Rows, observed: Floats, groups: list[str]) -> tuple[Floats, bool]:
    """The draws as [draw, key], and whether a regression has adjusted them. If not, they are just the nearest runs."""
    if _is_strange(rows, observed):
        points, point = _in_noise(rows, observed, groups)
        distances = np.linalg.norm(points - point, axis=1)
        return rows.positions[_nearest(distances, rows.runs, 1, COMPROMISE_RUNS)], False
    # A simulation counts as near if its statistics point to much the same parameters as the census's do.
    regression = Regression(rows.statistics, rows.positions, rows.runs)
    guess = regression.predict(observed)
    guesses = regression.left_out
    errors = np.maximum((rows.positions - guesses).std(axis=0), 1e-3)
    distances = np.linalg.norm((guesses - guess) / errors, axis=1)
    near = rows.only(_nearest(distances, rows.runs, int(NEAREST_SHARE * len(distances)), NEAREST_RUNS))

    # Each draw is the regression's guess for the census, plus its error on one of the near simulations.
    regression = Regression(near.statistics, near.positions, near.runs)
    return np.clip(regression.predict(observed) + near.positions - regression.left_out, 0.0, 1.0), True
