"""From a bank of runs to each target's prediction, and to the notes on them."""

import math
from typing import Any

import numpy as np

from coalescence.analysis.theory.extrapolation import ShenHe, chao
from coalescence.config.units import SQUARE_METRES
from coalescence.digits import roughly, to_digits
from coalescence.frozen.fitting import FEWEST_HITS
from coalescence.frozen.predicting import LIKE_IN_SHARE, LIKE_IN_SPREAD
from coalescence.kernels.jit import Floats, Ints
from coalescence.studies.fitting.approximate import too_few
from coalescence.studies.fitting.bank import Bank
from coalescence.studies.predicting.forecasting import RICHNESS, UNIQUES, WHOLE, forecast, validate
from coalescence.studies.predicting.result import Prediction
from coalescence.studies.predicting.survey import PredictionSurvey, richness_and_uniques
from coalescence.studies.predicting.targets import Places, Target

FAR_IN_SIZE = 25  # times the census's individuals, from which a target gets a note
FAR_IN_SPREAD = 10  # times its width
POOR_CHECK = 0.15  # the mean error of a validation that gets a note
AMPLE_RUNS = 50
UNLIKE = 0.01  # the share of runs that have as many uniques as the census, or as few, below which it gets a note


class Conclusion:
    """Draws a prediction from the runs that came near the census."""

    def __init__(self, bank: Bank, survey: PredictionSurvey, counts: Ints, census: Places) -> None:
        """Gather the runs, and check the method on the census.

        `counts` is the census as [plot, species], and `census` has its places in the model.
        """
        self.present = counts > 0
        self.sizes = counts.sum(axis=1)
        self.census = census
        self.observed = richness_and_uniques(self.present, survey.parts)[WHOLE]

        # A run's row has a richness and its uniques for the whole census, and then for each part of that.
        # In a run that came near the census, the richness of each target follows.
        rows = []
        for tried in bank.tried.values():
            rows += [[statistic.value for statistic in row] for row in tried.statistics.values()]
        first_target = 2 * (1 + len(survey.parts))
        with_targets = np.array([row for row in rows if len(row) > first_target])
        if len(with_targets) < FEWEST_HITS:
            raise too_few(bank, len(with_targets), self.observed[RICHNESS])
        self.runs: Floats = with_targets[:, :2]  # [run, richness or uniques]
        self.outcomes: Floats = with_targets[:, first_target:]  # [run, target]
        by_part = np.array([row[:first_target] for row in rows]).reshape(len(rows), -1, 2)
        self.validation = validate(by_part, self.present, self.sizes, survey.parts)
        self.shen_he = ShenHe(self.present.sum(axis=0), len(self.present))

    def _times_as_large(self, target: Target) -> float:
        return float(target.individuals / self.sizes.sum())

    def _times_as_wide(self, target: Target) -> float:
        middle = self.census.middle
        return target.traced.spread_round(middle) / self.census.spread_round(middle)

    def _entry(self, target: Target, outcomes: Floats) -> dict[str, Any]:
        """A target's prediction, from its richness in each run."""
        plots = len(self.present)
        growth = self._times_as_large(target)
        by_chao = chao(self.present.sum(axis=0), plots, growth * plots) if growth >= 1 else None
        by_shen_he = self.shen_he.richness(growth * plots) if growth >= 1 else None
        holds_census = self.sizes[target.has_plots].sum() >= LIKE_IN_SHARE * self.sizes.sum()
        is_like_census = holds_census and self._times_as_wide(target) <= LIKE_IN_SPREAD

        found = forecast(self.runs, outcomes, self.observed, by_shen_he if is_like_census else None)
        # The error that the check has shown grows with each doubling of the sample.
        doublings = max(abs(math.log2(growth)), 1)
        found = found._replace(variance=found.variance + self.validation.excess * doublings)
        counted = max(int(self.present[target.has_plots].any(axis=0).sum()), 1)
        area = target.square_metres
        hectares = None if area is None else to_digits(area / SQUARE_METRES["ha"], 6)
        return {
            "name": target.name,
            "individuals": target.individuals,
            "hectares": hectares,
            "richness": found.interval(counted, max(target.individuals, counted)),
            "chao": None if by_chao is None else round(by_chao, 1),
            "shen_he": None if by_shen_he is None else round(by_shen_he, 1),
        }

    def _notes(self, asked: list[Target]) -> list[str]:
        """The cautions on a prediction: targets that reach too far, a poor check, an odd census, or few runs."""
        notes = []
        for target in asked:
            if self._times_as_large(target) > FAR_IN_SIZE:
                reach = f"holds {roughly(self._times_as_large(target))} times as many individuals as the census"
            elif self._times_as_wide(target) > FAR_IN_SPREAD:
                reach = f"reaches {roughly(self._times_as_wide(target))} times as far as the census does"
            else:
                continue
            notes.append(
                f"'{target.name}' {reach}, which is far beyond what could be checked: leaving plots out tests only a "
                "doubling. Its figure takes the forest to be of one kind throughout, and hangs on the ranges in [fit]."
            )
        error = self.validation.report["model"]["error"]
        if error > POOR_CHECK:
            notes.append(f"Half of the plots foretell the whole census only to within {error:.0%}, so count more.")
        shares_unique = self.runs[:, UNIQUES] / self.runs[:, RICHNESS]
        rank = np.mean(shares_unique < self.observed[UNIQUES] / self.observed[RICHNESS])
        if not UNLIKE <= rank <= 1 - UNLIKE:
            notes.append(
                f"The census has {'more' if rank > 0.5 else 'fewer'} species in just one plot than nearly any run. "
                "Widen the ranges in [fit]. If that does not help, this forest is far from neutral."
            )
        if len(self.runs) < AMPLE_RUNS:
            notes.append(f"Only {len(self.runs)} runs came near the census's richness. A larger --budget would help.")
        return notes

    def prediction(self, targets: list[Target]) -> Prediction:
        """The prediction of these targets, of which those that were asked for come first."""
        entries = [self._entry(target, outcomes) for target, outcomes in zip(targets, self.outcomes.T, strict=True)]
        asked = [target for target in targets if target.is_asked]
        census = {
            "plots": len(self.present),
            "individuals": int(self.sizes.sum()),
            "richness": int(self.observed[RICHNESS]),
        }
        report = self.validation.report
        return Prediction(entries[: len(asked)], report, self._notes(asked), entries[len(asked) :], census)
