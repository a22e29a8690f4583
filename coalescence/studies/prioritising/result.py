"""What `prioritise` returns."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from coalescence.digits import to_digits
from coalescence.findings import Findings
from coalescence.kernels.jit import Flags, Floats
from coalescence.studies.futures.results.comparison import flat_entry
from coalescence.studies.futures.results.words import change_text, cost_of, interval_text, number_text
from coalescence.version import VERSION

Entry = dict[str, Any]


@dataclass(frozen=True)
class Priorities(Findings):
    """The best plan for each budget, beside the rules of thumb. All their figures are from `compare`.

    Attributes:
        plans: For each budget and `plan`, its `cost`, and its `survivors` as an `Interval` of 95%. `behind` is the best
            plan's survivors less its own, and `saved` is its own less those of the landscape as it is today.
        notes: What a reader must know before using a plan.
        chosen: Whether the best plan has each cell, as [budget, y, x].
        worth: The species that each cell's habitat keeps, or that restoring it would save, as [y, x].
        frequency: With drawn values, the share of the draws whose own best plan has each cell, as [budget, y, x].
        complete: False if it was stopped. It then has no plans.
    """

    plans: list[Entry] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict, repr=False)  # such as `today`, `stand_in` and the `config`
    complete: bool = True
    # These are not part of the JSON.
    chosen: Flags | None = field(default=None, repr=False, compare=False)
    worth: Floats | None = field(default=None, repr=False, compare=False)
    frequency: Floats | None = field(default=None, repr=False, compare=False)
    output: Path | None = field(default=None, compare=False)
    checkpoint: Path | None = field(default=None, compare=False)
    seconds: float = field(default=0.0, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """What summary.json holds, as plain Python values."""
        return {"version": VERSION, "complete": self.complete, "plans": self.plans, "notes": self.notes} | self.details

    def rows(self) -> list[dict[str, Any]]:
        """A row for each budget and plan."""
        return list(map(flat_entry, self.plans))


def amount_text(amount: float, cost_unit: str) -> str:
    number = f"{to_digits(amount, 4):,.12g}"
    return f"{number} {'ha' if cost_unit == 'hectares' else cost_unit}".rstrip()


def _with_interval(estimate: Entry) -> str:
    return number_text(estimate["mean"]) + ("" if estimate["error"] is None else f" ({interval_text(estimate)})")


def plans_table(found: dict[str, Any]) -> list[list[str]]:
    """The plans in a summary as rows of text, under a header."""
    is_restoring = found["action"] == "restore"
    rows = [["Plan", "Budget", "Cost", "Survivors", *(["Saved"] if is_restoring else []), "Against the best"]]
    for entry in found["plans"]:
        amounts = [amount_text(entry[name], found["cost_unit"]) for name in ("budget", "cost")]
        saved = [change_text(entry["saved"])] if is_restoring else []
        against = "" if entry["plan"] == "best" else change_text(cost_of(entry["behind"]))
        rows.append([entry["plan"], *amounts, _with_interval(entry["survivors"]), *saved, against])
    return rows


def opening_text(found: dict[str, Any]) -> str:
    """The main result of a summary, for its first budget."""
    first_budget = found["plans"][0]["budget"]
    best, *others = (entry for entry in found["plans"] if entry["budget"] == first_budget)
    nearest = min(others, key=lambda entry: entry["behind"]["mean"])
    cost = amount_text(best["cost"], found["cost_unit"])
    cost = cost if found["cost_unit"] else f"land that costs {cost}"
    verb = "restores" if found["action"] == "restore" else "protects"
    return (
        f"The best plan {verb} {cost}. Of today's {_with_interval(found['today'])} species, it leaves "
        f"{_with_interval(best['survivors'])} {found['when']}. That is {change_text(nearest['behind'])} against "
        f"'{nearest['plan']}', the nearest rule of thumb."
    )
