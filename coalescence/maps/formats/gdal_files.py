"""GeoTIFFs, ASCII grids and all else that GDAL reads."""

import contextlib
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from coalescence.config.fields import suggest
from coalescence.config.formats.text import decode
from coalescence.config.maps import MapFile
from coalescence.errors import InputError
from coalescence.maps.formats.companions import head_of
from coalescence.maps.formats.network import OFFLINE
from coalescence.maps.grids.georeference import Georeference, stated_crs
from coalescence.maps.rasters import Raster, Stored, chosen_band, hidden_by_any
from coalescence.resources import require_memory

_SETTINGS = {
    "GDAL_CACHEMAX": 64 << 20,  # or it would grow to a twentieth of the machine's memory
    "AAIGRID_DATATYPE": "Float64",  # or 0.35 would be read as 0.3499…, and round the other way
    "GRASSASCIIGRID_DATATYPE": "Float64",
}
_KEYWORD = rb"(?:ncols|nrows|[xy]ll|cellsize|d[xy]|nodata)\S*"
_HEADER = re.compile(rb"(?:\s*" + _KEYWORD + rb"[ \t]+\S+)*", re.IGNORECASE)  # of an ASCII grid: keywords with values
_MISSING = re.compile(rb"(?<!\S)(?:NA|N/A|nan|NaN|null|NULL)(?!\S)")
_NAMED_VALUES = re.compile(rb"<CategoryNames|<GDALRasterAttributeTable")
_NOT_A_NUMBER = re.compile(rb"[^\s\d.,eE+\x1a-]")


def is_ascii_grid(path: Path) -> bool:
    """Whether a file starts as the text grids of Esri or of GRASS do."""
    with path.open("rb") as file:
        return bool(re.match(r"\s*(ncols|nrows|north:)\s", decode(file.read(64)), re.IGNORECASE))


@contextlib.contextmanager
def _tidied_ascii_grid(path: Path) -> Iterator[Path]:
    """Check an ASCII grid, and give the path of a copy that GDAL will read rightly, or its own if it is fine.

    GDAL takes the values as one stream and any word as 0, so a stray one would pass unnoticed.
    """
    require_memory(3 * path.stat().st_size, "checking its text", "Save it as a GeoTIFF.")
    data = original = path.read_bytes()
    starts_as_ascii = data[:1].isalpha() and b"\0" not in data[:2]
    if not starts_as_ascii:
        data = decode(data).lstrip().encode()
    header = _HEADER.match(data)
    assert header
    words = header[0].lower().split()
    entries = dict(zip(words[::2], words[1::2], strict=True))
    body = data[header.end() :]

    # Words for missing data, such as NA, become the header's number for it.
    if _NOT_A_NUMBER.search(body) or entries.get(b"nodata_value") == b"na":
        if not re.fullmatch(rb"[-+.\de]+", entries.get(b"nodata_value", b"")):
            entries[b"nodata_value"] = b"-9999"
        body = _MISSING.sub(entries[b"nodata_value"], body)
        if stray := _NOT_A_NUMBER.search(body):
            line = header[0].count(b"\n") + body.count(b"\n", 0, stray.start()) + 1
            raise InputError(f"line {line} has text among its numbers. Write NA where there is no data.")
        data = b"\n".join(map(b" ".join, entries.items())) + body

    lines = body.rstrip(b"\x1a").splitlines()  # without the mark that ends a DOS file
    found = sum(len(line.split()) for line in lines)
    cells = int(entries.get(b"ncols", found)) * int(entries.get(b"nrows", 1))
    if found > cells:
        raise InputError(f"it has {found:,} values, but its header promises {cells:,}. Mend ncols, nrows or the rows.")
    if data is original:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, path.name).write_bytes(data)
        if path.with_suffix(".prj").is_file():
            shutil.copy(path.with_suffix(".prj"), folder)
        yield Path(folder, path.name)


def chosen_variable(source: MapFile, names: list[str]) -> str:
    """The one of these variables that the user names, or the only one."""
    found = [name for name in names if source.variable in (None, name, name.rpartition("/")[2])]
    if len(found) == 1:
        return found[0]
    if source.variable and not found:
        raise InputError(f"it has no variable '{source.variable}'. {suggest(source.variable, names)}")
    example = f'{{ file = "{source.file.name}", variable = "{(names or ["cover"])[0]}" }}'
    raise InputError(f"it holds {len(names) or 'no'} maps: {', '.join(names[:20])}.\nChoose one, as in {example}.")


@contextlib.contextmanager
def open_band(source: MapFile, name: str | None = None) -> Iterator[tuple[Any, int]]:
    """Open a dataset, and choose its band. `name` is what GDAL calls it, if that is not the file's path."""
    import rasterio

    with contextlib.ExitStack() as stack:
        stack.enter_context(rasterio.Env(**_SETTINGS, **({} if source.network else OFFLINE)))
        with warnings.catch_warnings(action="ignore"):
            dataset = stack.enter_context(rasterio.open(name or source.file))
            # A variable is one of the file's datasets, or else the name of a band.
            if dataset.subdatasets and (source.variable or not dataset.count):
                parts = {part.rpartition(":")[2].lstrip("/"): part for part in dataset.subdatasets}
                dataset = stack.enter_context(rasterio.open(parts[chosen_variable(source, list(parts))]))
            elif source.variable and not name and dataset.driver != "HDF5Image":
                names = [text or f"band {band}" for band, text in enumerate(dataset.descriptions, 1)]
                source = source.model_copy(update={"band": names.index(chosen_variable(source, names)) + 1})
        one_and_alpha = [kind.name == "alpha" for kind in dataset.colorinterp] == [False, True]
        if one_and_alpha and not source.band:
            yield dataset, 1
        else:
            yield dataset, chosen_band(source, dataset.count, lambda: _labels(dataset))


def _labels(dataset: Any) -> list[str]:
    """Each band's description, or else a tag that dates it."""
    labels = []
    for band, description in enumerate(dataset.descriptions, 1):
        dates = [value for tag, value in dataset.tags(band).items() if re.search("time|date|year", tag, re.IGNORECASE)]
        labels.append(description or next(iter(dates), ""))
    return labels


def read_stored(dataset: Any, band: int, window: Any, classes: Iterable[str] = ()) -> Stored:
    """A window of a band as it is stored, and which of its cells the file hides.

    GDAL heeds only one of a nodata tag, a mask band and an alpha band, and only some types of the last. A code that the
    user lists among the `classes` is data, whatever the file's nodata is.
    """
    values = dataset.read(band, window=window)
    flags = {flag.name for flag in dataset.mask_flag_enums[band - 1]}
    nodata = dataset.nodatavals[band - 1]
    hiding = []
    if nodata in map(float, classes):
        nodata = None
        if "nodata" in flags:
            flags = {"all_valid"}
    # GDAL's own mask allows floats some rounding, but is slower.
    are_floats = values.dtype.kind == "f"
    needs_mask = flags != {"all_valid"} and (flags != {"nodata"} or are_floats)
    mask_hides_nodata = needs_mask and "nodata" in flags
    if nodata is not None and not mask_hides_nodata:
        with np.errstate(over="ignore"):
            as_stored = values.dtype.type(nodata) if are_floats else nodata
            hiding.append(values == as_stored)
    if needs_mask:
        hiding.append(dataset.read_masks(band, window=window) == 0)
    for other, kind in enumerate(dataset.colorinterp, 1):
        if kind.name == "alpha" and other != band:
            hiding.append(~(dataset.read(other, window=window) > 0))
    return values, hidden_by_any(hiding)


def _legend(dataset: Any, band: int, path: Path) -> str:
    """What in a file suggests that its values are codes, in words. It is empty if nothing does."""
    if dataset.colorinterp[band - 1].name == "palette":
        return "a colour table"
    xml_files = [path.with_name(f"{path.name}.aux.xml")]
    if dataset.driver == "VRT":
        xml_files.append(path)
    described = any(_NAMED_VALUES.search(file.read_bytes()) for file in xml_files if file.is_file())
    tagged = {"flag_meanings", "legend"} & {tag.lower() for tag in dataset.tags(band) | dataset.tags()}
    if described or tagged or path.with_name(f"{path.name}.vat.dbf").is_file():
        return "names for its values"
    return ""


@contextlib.contextmanager
def open_with_gdal(source: MapFile) -> Iterator[Raster]:
    """Open a file as a raster, for the length of the block."""
    with contextlib.ExitStack() as stack:
        name = None
        is_ascii = source.file.is_file() and is_ascii_grid(source.file)
        if is_ascii and b"north:" not in head_of(source.file)[:64].lower():  # GRASS's kind has another header
            name = str(stack.enter_context(_tidied_ascii_grid(source.file)))
        dataset, band = stack.enter_context(open_band(source, name))

        def read(rows: slice, columns: slice) -> Stored:
            window = (rows.start, rows.stop), (columns.start, columns.stop)
            return read_stored(dataset, band, window, source.classes or ())

        # An identity transform is no georeference, although its rows look south-up.
        if dataset.transform.is_identity:
            place = None
        else:
            place = Georeference(tuple(dataset.transform)[:6], stated_crs(dataset.crs))
        unpacking = (dataset.scales[band - 1], dataset.offsets[band - 1])
        legend = _legend(dataset, band, source.file)
        files = () if name else tuple(Path(file) for file in dataset.files if Path(file).is_file())
        block = dataset.block_shapes[band - 1]
        yield Raster(dataset.shape, read, place, unpacking=unpacking, legend=legend, block=block, files=files)
