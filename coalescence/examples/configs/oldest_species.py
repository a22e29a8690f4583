"""An example plugin. Try it with `--reporter configs/oldest_species.py:OldestSpecies`."""


class OldestSpecies:
    """The ages of the oldest species in the sample, and where each arose."""

    def __init__(self, count=3):  # the other keys of its [[reporters]] table arrive here
        self.count = count
        self.oldest = []

    def start(self, run):
        self.sampled = run.time

    def on_speciation(self, events):
        # Events come in time order, so the last are the oldest.
        columns = (events[name][-self.count :].tolist() for name in ("time", "x", "y"))
        self.oldest = [*self.oldest, *zip(*columns, strict=True)][-self.count :]

    def result(self):
        return {
            "ages": [time - self.sampled for time, _, _ in reversed(self.oldest)],
            "origins": [[x, y] for _, x, y in reversed(self.oldest)],
        }
