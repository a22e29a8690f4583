"""Fitting a model without space, by maximum likelihood.

The likelihood depends on the keys only through two numbers: θ, the metacommunity's diversity, and I, the number of
immigrants. So the search is over log θ and log I, and the keys' values are worked out from its result.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage, optimize, stats

from coalescence.analysis.theory import richness as theory
from coalescence.analysis.theory.likelihood import Likelihood
from coalescence.config.ranges import Range
from coalescence.config.scenarios import NonSpatial, SpatiallyImplicit
from coalescence.config.schema import Config
from coalescence.digits import to_digits
from coalescence.findings import Interval
from coalescence.kernels.jit import Floats, Ints
from coalescence.studies.fitting.ranges import values_at
from coalescence.studies.fitting.result import CREDIBLE, Fit, Positions, caveats_about, parameter_of
from coalescence.studies.running.study import Study

# The two axes of the search.
THETA = 0
IMMIGRANTS = 1
AXES = (THETA, IMMIGRANTS)

DROP = float(stats.chi2.ppf(CREDIBLE, 1)) / 2  # the log-likelihood's fall at the ends of an interval
GRID = 40  # points to a side
MOST_CLIMBS = 20  # so many of the grid's highest local maxima are climbed from
WORTH_TELLING = 10.0  # how far another peak's log-likelihood may be below the best
ENDLESS = 1e15  # stands for θ or I at a rate of 1


class Peak(NamedTuple):
    height: float
    point: Floats  # log θ and log I


def has_likelihood(config: Config) -> bool:
    """Whether a sampling formula gives the exact likelihood of this config's census."""
    is_plain = not (config.protracted or config.metacommunity)
    return config.has_census and is_plain and isinstance(config.scenario, NonSpatial | SpatiallyImplicit)


def quantities(config: Config) -> Floats:
    """The two numbers that the likelihood depends on: log θ, and log I for the immigrants."""
    scenario = config.scenario
    rate = config.speciation[0]
    if isinstance(scenario, NonSpatial):
        found = theory.diversity(math.prod(scenario.area) * scenario.deme, rate), ENDLESS
    else:
        assert isinstance(scenario, SpatiallyImplicit)
        local = math.prod(scenario.local_area) * scenario.local_deme
        meta = math.prod(scenario.meta_area) * scenario.meta_deme
        found = theory.diversity(meta, rate), theory.diversity(local, scenario.migration)
    return np.asarray(np.log(np.minimum(found, ENDLESS)))


class Surface:
    """The log-likelihood, between the lowest and the highest log θ and log I."""

    def __init__(self, likelihood: Likelihood, low: Floats, high: Floats) -> None:
        self.likelihood = likelihood
        self.low = low
        self.high = high
        self.flat_beyond = math.log(100.0 * likelihood.size)  # on either axis, so a grid would be wasted there
        tops = np.clip(self.flat_beyond, low, high)
        self.grids = [np.unique([*np.linspace(low[axis], tops[axis], GRID), high[axis]]) for axis in AXES]

    def height(self, theta: float, immigrants: float) -> float:
        """The log-likelihood at a value of log θ and one of log I."""
        return self.likelihood(math.exp(theta), math.exp(immigrants))

    def _climb(self, start: Floats) -> Peak:
        """The peak that is reached from a point, within the ranges."""

        def cost(point: Floats) -> float:
            return -self.height(*np.clip(point, self.low, self.high)) + self._outside(point)

        # The first steps lead away from the nearer end of each range.
        inward = np.where(start - self.low < self.high - start, 0.1, -0.1)
        simplex = [start, *(start + np.diag(inward))]
        options = {"xatol": 1e-7, "fatol": 1e-9, "initial_simplex": simplex}
        found = optimize.minimize(cost, start, method="Nelder-Mead", options=options)
        point = np.clip(found.x, self.low, self.high)
        return Peak(self.height(*point), point)

    def peaks(self) -> list[Peak]:
        """The likelihood's local maxima, with the highest first."""
        thetas, immigrants = self.grids
        heights = np.array([[self.height(theta, each) for each in immigrants] for theta in thetas])
        is_local_top = heights == ndimage.maximum_filter(heights, 3, mode="nearest")
        starts = np.argwhere(is_local_top).tolist()
        starts.sort(key=lambda start: -heights[tuple(start)])
        climbed = [self._climb(np.array([thetas[row], immigrants[column]])) for row, column in starts[:MOST_CLIMBS]]

        # Climbs that end at one height have found the same peak, or the same ridge.
        peaks: list[Peak] = []
        for peak in sorted(climbed, key=lambda peak: -peak.height):
            if all(abs(peak.height - other.height) > 1e-3 for other in peaks):
                peaks.append(peak)
        return peaks

    def _outside(self, point: Floats) -> float:
        """A penalty that leads the search back within the bounds."""
        return float(((point - np.clip(point, self.low, self.high)) ** 2).sum())

    def profile(self, axis: int, value: float) -> float:
        """The greatest log-likelihood, with one axis held at this value."""

        def at(other: float) -> float:
            return self.height(value, other) if axis == THETA else self.height(other, value)

        points = self.grids[IMMIGRANTS if axis == THETA else THETA]
        heights = np.array([at(point) for point in points])
        best = float(heights.max())
        if len(points) > 1:
            local_tops = np.flatnonzero(heights == ndimage.maximum_filter(heights, 3))
            for top in local_tops[:3]:
                neighbours = points[max(top - 1, 0)], points[min(top + 1, len(points) - 1)]
                refined = optimize.minimize_scalar(lambda other: -at(other), bounds=neighbours)
                best = max(best, -refined.fun)
        return best

    def interval(self, axis: int, peaks: list[Peak]) -> Positions:
        """The profile-likelihood interval along an axis. It spans all the peaks that are high enough."""
        threshold = peaks[0].height - DROP
        within = [peak.point[axis] for peak in peaks if peak.height > threshold]
        low = self._end_towards(axis, min(within), self.low[axis], threshold)
        high = self._end_towards(axis, max(within), self.high[axis], threshold)
        return Positions(float(peaks[0].point[axis]), low, high)

    def _end_towards(self, axis: int, inner: float, limit: float, threshold: float) -> float:
        """Where the profile falls below the threshold, on the way out in growing steps; or else the limit."""
        step = math.copysign(0.1, limit - inner)
        while inner != limit:
            outer = inner + step if abs(step) < abs(limit - inner) else limit
            if self.profile(axis, outer) < threshold:
                crossing = optimize.brentq(lambda value: self.profile(axis, value) - threshold, inner, outer, xtol=1e-7)
                return float(crossing)
            inner = outer
            step = 1.5 * step
        return float(limit)


def _solved(rising: Callable[[float], float], target: float) -> float:
    """The position from 0 to 1 at which a rising function comes closest to a target."""
    if not rising(0.0) < target < rising(1.0):
        return 1.0 if target > rising(0.0) else 0.0
    return float(optimize.brentq(lambda position: rising(position) - target, 0.0, 1.0, xtol=1e-9))


class ExactFit:
    """Finds the best θ and I, and the values of the fitted keys that give them."""

    def __init__(self, study: Study, ranges: list[Range], abundances: Ints) -> None:
        self.study = study
        self.ranges = ranges
        count = len(ranges)
        low = self._at(np.zeros(count))
        high = self._at(np.ones(count))
        # A key bears on an axis if raising that key alone moves it.
        self.bears_on = np.array([self._at(corner) != low for corner in np.eye(count)])  # [key, axis]
        self.immigration = study.config(values_at(ranges, np.zeros(count))).scenario.kind == "spatially-implicit"
        self.surface = Surface(Likelihood(abundances, immigration=self.immigration), low, high)

    def _at(self, positions: Floats) -> Floats:
        """The values of log θ and log I when the keys are at these positions."""
        return quantities(self.study.config(values_at(self.ranges, positions)))

    def positions(self, point: Floats) -> Floats:
        """The keys' positions that give a point. Keys that bear on one quantity move through their ranges together."""
        along = [self._along(axis, point[axis]) for axis in AXES]
        on_own_axis = self.bears_on @ along
        return np.where(self.bears_on.any(axis=1), on_own_axis, 0.5)  # a key that bears on neither stays in the middle

    def _along(self, axis: int, target: float) -> float:
        """The one position for all keys at which an axis reaches a target."""
        return _solved(lambda position: self._at(np.full(len(self.ranges), position))[axis], target)

    def _end(self, key: int, axis: int, target: float, others: float) -> float:
        """The position of one key at which a quantity reaches a target, while the other keys stay at `others`."""
        is_profiled = np.arange(len(self.ranges)) == key
        return _solved(lambda position: self._at(np.where(is_profiled, position, others))[axis], target)

    def _about(self, peak: Peak) -> dict[str, Any]:
        """A peak, as fit.json lists it."""
        positions = self.positions(peak.point)
        values = {fitted.key: fitted.rounded(at) for fitted, at in zip(self.ranges, positions, strict=True)}
        return values | {"theta": to_digits(math.exp(peak.point[THETA]), 6), "log_likelihood": round(peak.height, 4)}

    def run(self) -> tuple[Fit, Floats]:
        """The fit, and the positions of its estimates in their ranges."""
        peaks = self.surface.peaks()
        parameters = {}
        best = self.positions(peaks[0].point)
        intervals = [self.surface.interval(axis, peaks) for axis in AXES]
        for key, fitted in enumerate(self.ranges):
            axis = int(self.bears_on[key].argmax())
            ends = (0.0, 1.0)
            if self.bears_on[key].any():
                # A key can be lowest when the others on its axis are highest, and the other way round.
                low = self._end(key, axis, intervals[axis].low, others=1.0)
                high = self._end(key, axis, intervals[axis].high, others=0.0)
                ends = low, high
            is_alone_on_axis = self.bears_on[:, axis].sum() == 1
            parameters[fitted.key] = parameter_of(fitted, Positions(best[key], *ends), identified=is_alone_on_axis)
        theta = {name: to_digits(math.exp(logarithm), 6) for name, logarithm in intervals[THETA]._asdict().items()}
        parameters["theta"] = Interval(theta, CREDIBLE)

        # Further out the likelihood is all but flat, and a peak there is not worth a note.
        inside = [peak for peak in peaks[1:] if peak.point[IMMIGRANTS] < self.surface.flat_beyond]
        others = [self._about(peak) for peak in inside if peak.height > peaks[0].height - WORTH_TELLING]
        notes = caveats_about(parameters)
        for other in others:
            values = ", ".join(f"{key} {value:.5g}" for key, value in other.items())
            notes.append(f"The likelihood has another peak, at {values}.")
        details = {"log_likelihood": round(peaks[0].height, 4), "peaks": [self._about(peaks[0]), *others]}
        method = "Etienne's sampling formula" if self.immigration else "Ewens's sampling formula"
        return Fit(f"maximum likelihood, by {method}", parameters, notes, details=details), best
