"""File formats. Each is known by its first bytes, whatever the file is called."""

import re
from collections.abc import Callable

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.formats.markup import is_xml, xml_table
from mixed_traffic_env.recordings.formats.matlab import matlab_tables
from mixed_traffic_env.recordings.formats.parquet import parquet_table
from mixed_traffic_env.recordings.formats.source import Source
from mixed_traffic_env.recordings.formats.text import text_table
from mixed_traffic_env.recordings.formats.workbook import workbook_tables
from mixed_traffic_env.recordings.messages import OR_ARRAYS, listing, option
from mixed_traffic_env.recordings.tables.table import Table
from mixed_traffic_env.support.files import PathLike

_REFUSED = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    rb"\x93NUMPY": "a NumPy file, which only read_field (--cell) opens, as a field of speeds",
    rb"%PDF": "a PDF file",
    rb"\x89HDF": "an HDF5 file",
    rb"ARROW1": "an Arrow or Feather file",
    rb"\x80[\x02-\x05]": "a pickle, which can run code when it is opened",
    rb'(?:\xef\xbb\xbf)?\s*(\[\s*[\[{]|\{\s*"(?!.*\}\s*\n[^{\s]))': "JSON",  # But not a title line.
    rb"(?s).{257}ustar": "a tar archive",
    rb"\x1f\x8b": "packed twice",
    rb"(?sm).{0,999}^\$G[A-Z]{4},": "an NMEA log, which opens once it is converted to GPX",
    rb"version https://git-lfs": "a Git LFS pointer to a file that was not downloaded",
}


def read_table(path: PathLike, *, sheet: str | None = None) -> Table:
    """Open a file. `sheet` names one of several tables in a workbook or a MATLAB file."""
    source = Source(path)
    for mark, kind in _REFUSED.items():
        if re.match(mark, source.start):
            raise InputError(f"{source.name} is {kind}; save the table as CSV or xlsx, {OR_ARRAYS}")
    if source.start.startswith(b"PK\x03\x04"):
        return _chosen(source.name, workbook_tables(source), sheet)
    if re.match(rb"MATLAB \d\.\d MAT", source.start):
        return _chosen(source.name, matlab_tables(source), sheet)
    if sheet is not None:
        raise InputError(f"{source.name} is no workbook; leave out {option('sheet', sheet)}")
    if source.start.startswith(b"PAR1\x15"):
        return parquet_table(source)
    return xml_table(source) if is_xml(source.start) else text_table(source)


def _chosen(name: str, sheets: dict[str, Callable[[], Table]], sheet: str | None) -> Table:
    if sheet is not None:
        if not isinstance(sheet, str) or sheet not in sheets:
            raise InputError(
                f"{name} has no {option('sheet', sheet)}; choose from {listing(map(repr, sheets))}"
            )
        return sheets[sheet]()
    tables, errors = {}, [InputError(f"{name} has no visible sheet; save it with one")]
    for title, candidate in sheets.items():
        try:
            tables[title] = candidate()
        except InputError as error:
            errors.append(error)
    if len(tables) > 1:
        raise InputError(
            f"{name} has tables on the sheets {listing(map(repr, tables))}; "
            f"choose one, as in {option('sheet', next(iter(tables)))}"
        )
    if not tables:
        raise errors[-1]
    return next(iter(tables.values()))
