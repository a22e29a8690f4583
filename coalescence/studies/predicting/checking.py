"""Reading the `[predict]` table, for the command and for `check`."""

from typing import Any

from coalescence.errors import InputError
from coalescence.maps.ledger import recording
from coalescence.run.plan import Plan
from coalescence.studies.predicting.targets import Target, TargetReader

FEWEST_PLOTS = 3


def _check_predictable(plan: Plan) -> None:
    """Refuse a plan whose census is not one to predict from."""
    config = plan.config
    if not (plan.model.census and config.sample.plots):
        raise InputError(
            "observed: a prediction needs a census of plots. Add:\n"
            '[sample]\nplots = "plots.csv"\n[observed]\ncounts = "counts.csv"'
        )
    if (plots := len(plan.model.census.sites)) < FEWEST_PLOTS:
        raise InputError(
            f"observed.counts: a prediction checks itself by leaving plots out, and needs at least {FEWEST_PLOTS}, "
            f"not {plots}.\nIf you have one large plot, divide it into quadrats."
        )
    if len(config.speciation) > 1 or config.sample.times != (0,):
        raise InputError("predict: a census is of today, and has one speciation rate. Give one of each.")
    if config.sample.mask is not None:
        raise InputError("sample.mask: the census's plots say what was sampled. For a region, give predict.mask.")


def read_targets(plan: Plan) -> tuple[TargetReader, list[Target]]:
    """Check that a plan can be predicted from, and read its targets. Their reader has the census's places too."""
    table = plan.config.predict
    if not table:
        raise InputError('predict: the config does not say what to predict. Add:\n[predict]\nareas = ["50 ha"]')
    _check_predictable(plan)
    with recording() as ledger:
        reader = TargetReader(plan.model, table)
        targets = reader.targets()
    plan.ledger.merge(ledger)
    return reader, targets


def target_facts(plan: Plan) -> list[dict[str, Any]]:
    """What `check` says of each target that the config asks for."""
    _, targets = read_targets(plan)
    return [{"name": target.name, "individuals": target.individuals} for target in targets if target.is_asked]
