"""Files inside .zip and .gz files. They are unpacked, so that every format reads as it would on its own."""

import contextlib
import gzip
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from coalescence.config.fields import suggest
from coalescence.config.maps import MapFile
from coalescence.errors import InputError

Kinds = tuple[set[str], ...]  # suffixes in order of preference, since a download also holds files about its data

VECTORS = {".shp", ".gpkg", ".geojson", ".geojsonl", ".kml", ".kmz", ".fgb", ".gml", ".gdb", ".gpx"}
_RASTERS = {".tif", ".tiff", ".vrt", ".img", ".asc", ".nc", ".nc4", ".h5", ".bil", ".grd", ".rst", ".sdat", ".jp2"}
MAPS: Kinds = (_RASTERS | VECTORS | {".npy", ".npz"}, {".csv", ".tsv", ".xyz", ".json"}, {".txt"})
TABLES: Kinds = ({".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet"}, {".txt"})
DEEPEST = 4  # archives within archives
PIECE = 1 << 24  # bytes


class Member(NamedTuple):
    """One file in an archive."""

    name: str  # from the outermost archive, as in inner.zip/parks.shp
    archive: Path
    inner_name: PurePosixPath

    @property
    def suffix(self) -> str:
        return self.inner_name.suffix.lower()


def _check_room(size: int, folder: Path) -> None:
    if size > shutil.disk_usage(folder).free:
        raise InputError(f"there is no room to unpack it in {tempfile.gettempdir()}. Set TMPDIR to a larger disk.")


def _file_names(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]


def _listed(path: Path, prefix: str) -> list[Member]:
    """The members of an archive. A File Geodatabase is a folder, and counts as one."""
    with zipfile.ZipFile(path) as archive:
        files = list(map(PurePosixPath, _file_names(archive)))
    members = [file.parent if file.parent.suffix.lower() == ".gdb" else file for file in files]
    return [Member(f"{prefix}{member}", path, member) for member in dict.fromkeys(members)]


def _extracted(member: Member, scratch: Path) -> Path:
    """Extract a member with the files that describe it, such as a .prj. A mosaic needs them all."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    with zipfile.ZipFile(member.archive) as archive:
        needs_all = member.suffix in (".vrt", ".adf")
        stem = "" if needs_all else f"{member.inner_name.with_suffix('')}."  # which its companions start with
        names = {str(PurePosixPath(name)): name for name in _file_names(archive)}  # as stored, by their plain forms
        chosen = str(member.inner_name)
        needed = [name for plain, name in names.items() if plain.startswith(stem) or plain == chosen]
        _check_room(sum(archive.getinfo(name).file_size for name in needed), folder)
        paths = {name: Path(archive.extract(name, folder)) for name in needed}
    if chosen in names:
        return paths[names[chosen]]
    # It is a File Geodatabase, of which the archive lists only the files.
    return next(path.parent for path in paths.values() if path.parent.name == member.inner_name.name)


def _wanted(members: list[Member], name: str | None, kind: set[str]) -> list[Member]:
    """The members that have this name or, without one, those of a kind."""
    if name:
        return [member for member in members if name.rstrip("/") in (member.name, member.inner_name.name)]
    return [member for member in members if member.suffix in kind]


def _members(path: Path, name: str | None, kinds: Kinds, scratch: Path) -> list[Member]:
    """An archive's members. Archives within it are opened only as long as nothing suitable has turned up."""
    members = _listed(path, "")
    for _ in range(DEEPEST):
        inner = [member for member in members if member.suffix == ".zip"]
        found = [member for member in _wanted(members, name, kinds[0]) if member not in inner]
        if found or not inner:
            break
        members = [member for member in members if member not in inner]
        for archive in _wanted(inner, name, {".zip"}) or inner:
            members += _listed(_extracted(archive, scratch), f"{archive.name}/")
    return members


def _chosen(path: Path, name: str | None, kinds: Kinds, members: list[Member]) -> list[Member]:
    """The members of an archive that are to be read.

    There are several only for parts of one layer, as in the World Database on Protected Areas.
    """
    names = [member.name for member in members]
    if name and name.lower().endswith(".zip"):  # it names an archive within this one
        members = [member for member in members if f"/{name}/" in f"/{member.name}"]
        name = None
    by_kind = (_wanted(members, name, kind) for kind in kinds)
    found = next(filter(None, by_kind), [])  # those of the first kind that has any
    if name and not found:
        raise InputError(f"it has no member '{name}'. {suggest(name, names[:30])}")
    by_name = {member.inner_name.name: member for member in found}
    if not name:
        # That database has a layer of points beside each layer of polygons.
        twins = {other.replace("-polygons.", "-points.") for other in by_name if "-polygons." in other}
        found = [member for member in found if member.inner_name.name not in twins]
        # The core of a Darwin Core archive.
        if "occurrence.txt" in by_name:
            found = [by_name["occurrence.txt"]]

    are_vectors = all(member.suffix in VECTORS for member in found)
    have_one_name = len({member.inner_name.name for member in found}) == 1
    are_parts = are_vectors and have_one_name and len({member.archive for member in found}) == len(found)
    if len(found) != 1 and not are_parts:
        names = [member.name for member in found] or names
        first = names[0] if names else "map.tif"
        example = f'{{ file = "{path.name}", member = "{first}" }}'
        what = "tables" if kinds is TABLES else "maps"
        raise InputError(
            f"it holds {len(found) or 'no'} {what}: {', '.join(names[:12])}.\nChoose one, as in {example}."
        )
    return found


def _gunzipped(path: Path, folder: Path) -> Path:
    """Unpack a .gz file into a folder, and copy there the files beside it that say where it lies."""
    inner = folder / path.stem
    with gzip.open(path) as packed, inner.open("wb") as file:
        while data := packed.read(PIECE):
            _check_room(2 * len(data), folder)
            file.write(data)
    for name in (f"{inner.stem}.prj", f"{inner.stem}.tfw", f"{inner.name}.aux.xml", f"{path.name}.aux.xml"):
        if (beside := path.with_name(name)).is_file():
            shutil.copy(beside, folder / name.replace(path.name, inner.name))
    return inner


@contextlib.contextmanager
def unpacked_members(path: Path, name: str | None, kinds: Kinds) -> Iterator[list[Path]]:
    """Unpack what is wanted of an archive for the length of the block. Any other file is given as it is."""
    suffix = path.suffix.lower()
    if suffix not in (".zip", ".gz"):
        yield [path]
        return
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        scratch = Path(folder)
        if suffix == ".gz":
            yield [_gunzipped(path, scratch)]
        else:
            members = _chosen(path, name, kinds, _members(path, name, kinds, scratch))
            yield [_extracted(member, scratch) for member in members]


@contextlib.contextmanager
def unpacked(source: MapFile) -> Iterator[list[MapFile]]:
    """Like `unpacked_members`, for a map."""
    with unpacked_members(source.file, source.member, MAPS) as paths:
        yield [source.model_copy(update={"file": path}) for path in paths]


def holds_only_tables(path: Path, name: str | None) -> bool:
    """Whether an archive, or its member of this name, has tables and no map."""
    if name or path.suffix.lower() == ".gz":
        return any(PurePosixPath(name or path.stem).suffix.lower() in kind for kind in TABLES)
    return not any(member.suffix in MAPS[0] | {".zip", ".json"} for member in _listed(path, ""))
