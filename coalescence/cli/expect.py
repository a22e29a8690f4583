import coalescence
from coalescence.cli import options
from coalescence.cli.display import aligned
from coalescence.run.summary import label_of, time_label


def expect(
    config: options.Config = "config.toml",
    settings: options.Settings = None,
    as_json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Give the mean richness from theory, without simulating."""
    expectation = coalescence.expect(config, overrides=options.overrides(settings))
    if as_json:
        print(expectation.to_json())
        return
    rows = [
        [label_of(r.speciation), time_label(r.time, expectation.config), f"{r.individuals:,}", f"{r.richness:,.3f}"]
        for r in expectation.results
    ]
    first = expectation.results[0]
    print(aligned([["speciation", "time", "individuals", "expected richness"], *rows]))
    print(f"\n{'Exact' if first.exact else 'Approximate'}: {first.formula}.")
