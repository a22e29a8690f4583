"""Advice for a user who lacks one of the optional dependencies."""

import json
import sys
from pathlib import Path
from urllib.parse import urlparse

from coalescence.files import quoted


def install_command(extra: str) -> str:
    """The command that adds one of this package's extras, from wherever this copy was installed.

    The package's name alone would be looked for in a registry, where it may be somebody else's.
    """
    from importlib import metadata
    from urllib.request import url2pathname

    pip = f"{quoted(sys.executable)} -m pip install"
    try:
        origin = json.loads(metadata.distribution("coalescence").read_text("direct_url.json") or "{}")
    except metadata.PackageNotFoundError:
        origin = {}
    url = origin.get("url", "")
    # It came from a URL, or else from a wheel or a clone on this machine.
    if url and not url.startswith("file:"):
        if repository := origin.get("vcs_info"):
            url = f"{repository['vcs']}+{url}@{repository['commit_id']}"
        requirement = f"coalescence[{extra}] @ {url}"
        return f"{pip} {quoted(requirement)}"
    path = Path(url2pathname(urlparse(url).path)) if url else Path(__file__).parents[1]
    if path.is_file() or (path / "pyproject.toml").is_file():
        editable = " --editable" if origin.get("dir_info", {}).get("editable") else ""
        return f"{pip}{editable} {quoted(f'{path}[{extra}]')}"
    return f"{pip} {quoted(f'.[{extra}]')} in a clone of its repository"
