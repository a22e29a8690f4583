"""From pydantic's complaints to one message that names the key and the remedy."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from coalescence.config.fields import UnknownKeyError, suggest
from coalescence.errors import InputError

REQUIRED = "this key is required. Add it."


@contextlib.contextmanager
def explained(table: Any) -> Iterator[None]:
    """Turn pydantic's complaints about `table` into a message for the user."""
    try:
        yield
    except ValidationError as error:
        first = error.errors()[0]
        key, problem = _key_and_problem(first, _written_key(first, table))
        raise InputError(f"{key.lstrip('.')}: {problem}" if key else problem) from None


def _written_key(error: ErrorDetails, table: Any) -> str:
    """An error's key as the user wrote it, with a dot before each part. Pydantic's also names members of unions."""
    key = ""
    for position, part in enumerate(error["loc"], start=1):
        is_missing = error["type"] == "missing" and position == len(error["loc"])
        if isinstance(table, dict) and part in table:
            key += f".{part}"
            table = table[part]
        elif isinstance(table, list) and isinstance(part, int) and part < len(table):
            key += f"[{part}]"
            table = table[part]
        elif is_missing and isinstance(part, str):
            key += f".{part}"
    return key


def _key_and_problem(error: ErrorDetails, key: str) -> tuple[str, str]:
    """The key that one of pydantic's errors is about, and what is wrong with it."""
    context = error.get("ctx", {})
    match error["type"]:
        case "value_error":
            cause = context["error"]
            if isinstance(cause, UnknownKeyError):
                key += f".{cause.key}"
            return key, str(cause)
        case "missing" if isinstance(error["loc"][-1], str):
            return key, REQUIRED
        case "missing" | "tuple_type" | "too_long" if key.endswith(("area", "size")):
            return key, "should be a width and a height, such as [10, 10]."
        case "union_tag_not_found":
            return f"{key}.kind", REQUIRED
        case "union_tag_invalid":
            return f"{key}.kind", _not_a_choice(context["tag"], context["expected_tags"])
        case "literal_error":
            return key, _not_a_choice(error["input"], context["expected"])
        case "model_type" | "model_attributes_type":
            return key, f"should be a table of keys, not {error['input']!r:.60}."
        case "tuple_type":
            return key, f"should be a list. In TOML, write [[{key.lstrip('.')}]] above each entry."
    demand = error["msg"].removeprefix("Input ").split(", ")[0]
    return key, f"{demand}, not {error['input']!r:.60}."


def _not_a_choice(given: object, quoted_choices: str) -> str:
    """The complaint about a value that is none of the choices, which pydantic lists in quotes."""
    choices = re.findall(r"'(.*?)'", quoted_choices)
    return f"'{given}' is not possible here. {suggest(str(given), choices)}"
