"""The one reader of pooling designs, in the forms in which they are published."""

import re
from dataclasses import replace
from pathlib import Path

from gridpool.errors import InputError, listing, require, suggest, warn
from gridpool.files.designs.cells import read_cells
from gridpool.files.designs.forms import (
    FORMS,
    MAX_SPLITS,
    DesignFile,
    Form,
    TableRow,
    Transfer,
    ask_for_form,
    assemble,
    check_size,
    form_of,
    grouped_by_pool,
)
from gridpool.files.designs.lists import list_design
from gridpool.files.designs.marked import as_plain_matrix
from gridpool.files.designs.matrix import (
    NPY_MARK,
    looks_like_matrix,
    matrix_design,
    read_matrix,
    read_npy,
)
from gridpool.files.export import unescape
from gridpool.files.source import MAX_MB, Source, to_source
from gridpool.files.spellings import PLATE_HEADERS, POOL_HEADERS, SAMPLE_HEADERS, WELL_HEADERS
from gridpool.files.tables import InputTable, find_table, identifier
from gridpool.files.text import read_bytes

__all__ = ["FORMS", "MAX_SPLITS", "MAX_TRANSFERS", "DesignFile", "read_design"]

MAX_TRANSFERS = 1_000_000
_MAX_TITLES = 1000
_FILLED_LINE = re.compile(r"[^\s,;|].*")
_SEVERAL_NAMES = re.compile(r"[,;|]|[0-9] +\D?[0-9]")
_COLUMNS = {
    "sample": SAMPLE_HEADERS,
    "pool": POOL_HEADERS,
    "plate": PLATE_HEADERS,
    "well": WELL_HEADERS,
    "batch": ("batch",),
}


def read_design(
    path: Path,
    form: str | None = None,
    encoding: str | None = None,
    *,
    max_transfers: int = MAX_TRANSFERS,
    sheet: str | None = None,
) -> DesignFile:
    """The design in a file. `form` names one of `FORMS`, and is asked for if there is doubt."""
    given = None if form is None else _named_form(form)
    data = read_bytes(path, MAX_MB)
    if data.startswith(NPY_MARK):
        if given and given.kind != "matrix":
            matrices = (known for known in FORMS if known.kind == "matrix")
            raise InputError(f"{path}: a .npy file is read as a matrix. {ask_for_form(matrices)}")
        return matrix_design(read_npy(data, path), given, max_transfers)

    source = to_source(data, path, encoding, sheet)
    # Each row of data holds a transfer, so a file with too many is refused before it is split.
    rows = sum(1 for _ in _FILLED_LINE.finditer(source.text or ""))
    check_size(path, rows - _MAX_TITLES, max_transfers)
    if (given is None or given.kind == "pairs") and (table := _plain_table(source)):
        return _table_design(table, max_transfers)

    file = read_cells(source)
    require(file.lines, f"{path}: the file is empty. List the samples and their pools.")
    if (given is None or given.kind == "matrix") and (plain := as_plain_matrix(file)):
        return matrix_design(read_matrix(plain), given, max_transfers)
    is_matrix = given.kind == "matrix" if given else looks_like_matrix(file)
    if is_matrix:
        return matrix_design(read_matrix(file), given, max_transfers)
    return list_design(file, given, max_transfers)


def _named_form(name: str) -> Form:
    forms = {form.name: form for form in FORMS}
    require(name.casefold() in forms, f"A design file has no form '{name}'. {suggest(name, forms)}")
    return forms[name.casefold()]


def _plain_table(source: Source) -> InputTable | None:
    try:
        return find_table(source, _COLUMNS, [{"sample"}, {"pool"}])
    except InputError as error:
        if source.text is None:
            raise
        lists = ask_for_form(form for form in FORMS if form.kind == "lists")
        raise InputError(f"{error} Or, if each row holds a list: {lists}") from None


def _transfers(rows: list[TableRow]) -> list[Transfer]:
    """A transfer that is listed again for another well is a replicate, and counts once."""
    wells: dict[tuple[str, str], list[tuple[str, str]]] = {}
    transfers = []
    for sample, pool, row in rows:
        earlier, well = wells.setdefault((sample, pool), []), (row["plate"], row["well"])
        if not earlier or not row["well"] or well in earlier:
            transfers.append(Transfer(sample, pool, row.number))
        earlier.append(well)
    return transfers


def _table_design(table: InputTable, max_transfers: int) -> DesignFile:
    path = table.path
    require(table.rows, f"{path}: no rows below the header. List one transfer a row.")
    check_size(path, len(table.rows), max_transfers)
    if table.other_sheets:
        warn(f"{path}: no transfers were read from the sheet {listing(table.other_sheets)}.")
    rows = []
    for row in table.rows:
        sample, pool = identifier(table, row, "sample"), identifier(table, row, "pool")
        if not table.sheet:
            sample, pool = unescape(sample), unescape(pool)
        rows.append(TableRow(sample, pool, row))
    transfers = _transfers(rows)
    read_as = "a table with a sample and a pool column"
    design = assemble(path, transfers, read_as, pools_in_turn=grouped_by_pool(transfers))

    for owner, owners, names in (
        ("sample", design.samples, design.pools),
        ("pool", design.pools, design.samples),
    ):
        if len(owners) == len(rows) and all(map(_SEVERAL_NAMES.search, names)):
            remedy = ask_for_form([form_of("lists", owner)])
            warn(f"{path}: '{names[0]}' is read as one name. If it is a list: {remedy}")
    return replace(design, table_rows=rows)
