"""Maps inside .zip and .gz files. They are unpacked, so that every format reads as it would on its own."""

import contextlib
import gzip
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from coalescence.config.fields import MapFile, suggest
from coalescence.errors import InputError

# In order of preference, since a download often holds tables and pictures about its map.
_KINDS = (
    {".tif", ".tiff", ".vrt", ".img", ".asc", ".nc", ".nc4", ".h5", ".bil", ".grd", ".rst", ".sdat", ".jp2", ".npy"}
    | {".shp", ".gpkg", ".geojson", ".kml", ".fgb", ".npz"},
    {".csv", ".tsv", ".xyz", ".json"},
    {".txt"},
)


def _member(source: MapFile, names: list[str]) -> str:
    if source.member:
        found = [name for name in names if source.member in (name, PurePosixPath(name).name)]
        if not found:
            raise InputError(f"it has no member '{source.member}'. {suggest(source.member, names[:30])}")
    else:
        found = next(
            filter(None, ([n for n in names if PurePosixPath(n).suffix.lower() in kind] for kind in _KINDS)), []
        )
    if len(found) != 1:
        listed = ", ".join((found or names)[:12])
        example = f'{{ file = "{source.file.name}", member = "{(found or names or ["map.tif"])[0]}" }}'
        raise InputError(f"it holds {len(found) or 'no'} maps: {listed}.\nChoose one, as in {example}.")
    return found[0]


def _unzip(source: MapFile, folder: Path) -> Path:
    with zipfile.ZipFile(source.file) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
        chosen = _member(source, names)
        # With the files that describe it, such as a .prj; a mosaic or a folder of files needs them all.
        stem = "" if chosen.lower().endswith((".vrt", ".adf")) else str(PurePosixPath(chosen).with_suffix("")) + "."
        needed = [name for name in names if name.startswith(stem) or name == chosen]
        if sum(archive.getinfo(name).file_size for name in needed) > shutil.disk_usage(folder).free:
            raise InputError(f"there is no room to unpack it in {folder.parent}. Set TMPDIR to a larger disk.")
        return {name: Path(archive.extract(name, folder)) for name in needed}[chosen]


def _gunzip(source: MapFile, folder: Path) -> Path:
    inner = folder / source.file.stem
    with gzip.open(source.file) as packed, inner.open("wb") as file:
        shutil.copyfileobj(packed, file)
    for name in (f"{inner.stem}.prj", f"{inner.stem}.tfw", f"{inner.name}.aux.xml", f"{source.file.name}.aux.xml"):
        if (beside := source.file.with_name(name)).is_file():
            shutil.copy(beside, folder / name.replace(source.file.name, inner.name))
    return inner


@contextlib.contextmanager
def unpacked(source: MapFile) -> Iterator[MapFile]:
    if not (unpack := {".zip": _unzip, ".gz": _gunzip}.get(source.file.suffix.lower())):
        yield source
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        yield source.model_copy(update={"file": unpack(source, Path(folder))})
