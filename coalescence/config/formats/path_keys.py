"""The keys of a config that may hold a path. Parsing needs them before any value has been checked."""

# Keys whose value is a file's name, or else a table with that name as its `file`
FILE_KEYS = frozenset(
    {
        "abundances",
        "available",
        "clear",
        "cost",
        "counts",
        "extent",
        "fecundity",
        "fraction",
        "habitat",
        "lines",
        "locked_in",
        "map",
        "mask",
        "patches",
        "permeability",
        "plots",
        "regions",
        "restore",
        "richness",
        "surroundings",
        "threat",
        "turnover",
        "units",
        "weights",
    }
)
# The others name a plain file or folder, or a class in a file.
PATH_KEYS = FILE_KEYS | {"components", "directory", "file", "kind", "member", "output", "parameters"}
