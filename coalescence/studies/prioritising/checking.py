"""Reading the `[prioritise]` table, for the command and for `check`."""

from typing import Any

from coalescence.config.schema import Config
from coalescence.errors import InputError
from coalescence.maps.ledger import recording
from coalescence.run.plan import Plan
from coalescence.studies.prioritising.units import Units, budget_amounts, read_units


def check_plannable(config: Config) -> None:
    """Refuse a config from which no plan can be made."""
    if not config.prioritise:
        raise InputError(
            'prioritise: the config does not say what to plan. Add:\n[prioritise]\nunits = "500 m"\nbudget = "30%"'
        )
    if config.scenario.kind != "spatially-explicit":
        raise InputError('scenario.kind: a plan lies on a map. Use kind = "spatially-explicit".')
    if config.protracted:
        raise InputError("protracted: a plan is judged by `compare`, which cannot take it. Remove the table.")
    if len(config.speciation) > 1:
        raise InputError("speciation: one plan must serve all rates, so give one here, or list them in [uncertain].")


def units_and_budgets(plan: Plan) -> tuple[Units, list[float]]:
    """Read the planning units, and work out each budget in the unit of their costs."""
    assert plan.model.maps
    assert plan.config.prioritise
    with recording() as ledger:
        units = read_units(plan.model.maps, plan.config.prioritise)
    plan.ledger.merge(ledger)
    return units, budget_amounts(plan.config.prioritise, units)


def priority_facts(plan: Plan) -> dict[str, Any]:
    """What `check` says of the planning units and the budgets."""
    check_plannable(plan.config)
    units, budgets = units_and_budgets(plan)
    return {
        "units": len(units),
        "locked_in": int(units.is_locked.sum()),
        "cost": float(units.costs.sum()),
        "cost_unit": units.cost_unit,
        "budgets": budgets,
    }
