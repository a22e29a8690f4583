"""Every key that takes a path reads it as its writer meant it."""

from pathlib import Path

import pytest

from coalescence.config.formats.toml import parse_toml
from coalescence.config.json_schema import json_schema
from coalescence.config.load import parse_override, read_table

SCHEMA = json_schema()


def forms_of(entry):
    """The ways in which a key may be written, by the JSON Schema. A list's items count too."""
    if "$ref" in entry:
        entry = SCHEMA["$defs"][entry["$ref"].rpartition("/")[2]]
    yield entry
    for inner in [*entry.get("anyOf", []), *filter(None, [entry.get("items")])]:
        yield from forms_of(inner)


def keys_that(suits):
    tables = [SCHEMA, *SCHEMA["$defs"].values()]
    entries = [item for table in tables for item in table.get("properties", {}).items()]
    return {key for key, entry in entries if suits(list(forms_of(entry)))}


def is_name_or_table(forms):
    takes_text = any(form.get("type") == "string" and "const" not in form for form in forms)
    return takes_text and any("file" in form.get("required", ()) for form in forms)


# The schema does not spell out `units`, nor the options of reporters.
FILE_KEYS = sorted(keys_that(is_name_or_table) | {"units", "map", "regions"})
PATH_KEYS = sorted(keys_that(lambda forms: any(form.get("format") == "path" for form in forms)) | {*FILE_KEYS})


def test_the_schema_shows_which_keys_take_paths():
    assert {"habitat", "clear", "lines", "counts", "cost"} <= set(FILE_KEYS)
    assert {"output", "parameters", "directory"} <= set(PATH_KEYS)


@pytest.mark.parametrize("key", PATH_KEYS)
def test_a_backslash_in_a_path_parts_folders(key):
    assert parse_toml(rf'{key} = "maps\new\old.tif"') == {key: "maps/new/old.tif"}
    assert parse_override(rf'table.{key}="maps\new.tif"') == (f"table.{key}", "maps/new.tif")


def test_each_path_of_a_list_is_mended_and_nothing_after_it():
    text = r"""
        [sweep]
        "scenario.habitat" = [
            "maps\new.tif",  # the "first\one"
            ['maps\raw.tif', "maps\tile.tif"],
        ]
        "sample.mask" = ["maps\north.gpkg"]
        "name" = ["two\nlines"]
    """
    assert parse_toml(text)["sweep"] == {
        "scenario.habitat": ["maps/new.tif", [r"maps\raw.tif", "maps/tile.tif"]],
        "sample.mask": ["maps/north.gpkg"],
        "name": ["two\nlines"],
    }


@pytest.mark.parametrize("key", FILE_KEYS)
def test_an_option_can_be_set_on_a_file_that_is_given_by_its_name(key):
    Path("config.toml").write_text(f'[table]\n{key} = "a.zip"')
    table = read_table("config.toml", {f"table.{key}.member": "b.tif"})
    assert table["table"][key] == {"file": "a.zip", "member": "b.tif"}
