"""The reader of pooling designs.

A table with a header, or a matrix of 0 and 1, says what it is. Any other file needs its form.
"""

import re
from dataclasses import replace
from pathlib import Path

from gridpool.errors import InputError, listing, require, suggest
from gridpool.files import spellings, tables
from gridpool.files.designs import forms
from gridpool.files.designs.forms import ASK, FORMS, DesignFile, Transfer, check_size
from gridpool.files.tables import NameTable, Source, checked_name, fold, places_of, unescape
from gridpool.files.text import read_bytes
from gridpool.files.workbooks import Line, seen

MAX_TRANSFERS = 1_000_000
_MAX_TITLES = 1000
_COLUMNS = {
    "sample": (*spellings.SAMPLE_HEADERS, *spellings.RARER_SAMPLE_HEADERS, "item", "tube"),
    "pool": (*spellings.POOL_HEADERS, *spellings.POOL_NUMBER_HEADERS, "pools"),
    "plate": spellings.PLATE_HEADERS,
    "well": spellings.WELL_HEADERS,
    "batch": ("batch",),
}
_HEADINGS = frozenset(map(fold, (*_COLUMNS["sample"], *_COLUMNS["pool"])))
#: The headers of a list: one in the plural, or one for each of its places.
_LIST_HEADERS = {
    "sample": re.compile("pool(s|ids|names|numbers|list|[0-9]+)"),
    "pool": re.compile("(sample|specimen|item|member|barcode)(s|ids|names|numbers|list|[0-9]+)"),
}


def read_design(
    path: Path,
    form: str | None = None,
    encoding: str | None = None,
    *,
    max_transfers: int = MAX_TRANSFERS,
    sheet: str | None = None,
) -> DesignFile:
    """The design in a file. `form` names one of `FORMS`."""
    given = None if form is None else FORMS.get(form.casefold())
    if form is not None and given is None:
        raise InputError(f"A design file has no form '{form}'. {suggest(form, FORMS)}")
    kind = given and given.kind
    data = read_bytes(path, tables.MAX_MB)
    if data.startswith(forms.NPY_MARK):
        is_fit = kind in (None, "matrix")
        require(is_fit, f"{path}: a .npy file is a matrix. {ASK}: sample-rows or pool-rows.")
        return forms.matrix_design(forms.read_npy(data, path), given, max_transfers)

    source = tables.to_source(data, path, encoding, sheet)
    # Each row of data holds a transfer, so a file with too many is refused before it is split.
    rows = len(re.findall(r"[^\s,;|].*", source.text or ""))
    check_size(path, rows - _MAX_TITLES, max_transfers)
    page = tables.find_page(source, _is_header)
    lines = page.lines if page else _split(source)
    require(lines, f"{path}: the file is empty. List the samples and their pools.")
    page = page or tables.page_in(path, lines, _is_header)
    stated, listed = _lists_under(page) if page else (None, [])
    has_pools = page and not stated and "pool" in places_of(page.header, _COLUMNS)
    is_table = page and not stated and kind in (None, "pairs")
    lines = lines if is_table and has_pools else _tidied(lines, source)

    if kind == "matrix" or (not given and not has_pools and forms.is_matrix(lines)):
        matrix = forms.read_matrix(path, lines, with_marks=bool(given))
        return forms.matrix_design(matrix, given, max_transfers)
    if page and is_table:
        return _table_design(page, source.text is not None, bool(given), max_transfers)
    if page:
        lines = _tidied(listed, source) if stated else lines[page.at + 1 :]
    check_size(path, sum(sum(map(bool, cells[1:])) for _, cells in lines), max_transfers)
    if not (chosen := given or stated):
        raise _which_form(path, lines)
    if page:
        # Under a header such as pool,sample, the first column says what each list is of.
        first = "".join(places_of([next(filter(None, page.header))], _COLUMNS))
        fitting = stated.name if stated else f"{first}-lists"
        require(chosen.name == fitting, f"{path}: its header does not fit the form {form}. {ASK}.")
    design = forms.list_design(path, lines, chosen, has_header=bool(page))
    check_size(path, sum(map(len, design.pools_by_sample)), max_transfers)
    return design


def _is_header(cells: list[str]) -> bool:
    if _HEADINGS.isdisjoint(map(fold, cells[:50])):  # spares most lines a closer look
        return False
    places = places_of(cells, _COLUMNS)
    return bool(_list_columns(cells) or ("sample" in places and places.keys() & {"pool", "well"}))


def _list_columns(header: list[str]) -> tuple[str, list[int]] | None:
    """Under a header such as pool,samples or sample,pool 1,pool 2: what each row is of, and the
    columns of its name and its list."""
    for owner, other in (("sample", "pool"), ("pool", "sample")):
        listed = [at for at, top in enumerate(header) if _LIST_HEADERS[owner].fullmatch(fold(top))]
        places = places_of(["" if at in listed else top for at, top in enumerate(header)], _COLUMNS)
        if listed and owner in places and other not in places:
            return owner, [places[owner], *listed]
    return None


def _lists_under(page: NameTable) -> tuple[forms.Form | None, list[Line]]:
    """The form that a header of lists states, and each row's name and list. A list in the last
    column may run on. There is no form if the header is only a plural over a table of pairs."""
    owner, kept = _list_columns(page.header) or ("", [])
    end = max(at + 1 for at, top in enumerate(page.header) if top)
    rows = [
        (number, [*(cell for at in kept for cell in cells[at : at + 1] or [""]), *cells[end:]])
        for number, cells in page.lines[page.at + 1 :]
        if kept and cells != page.header
    ]
    are_pairs = len(kept) == 2 and not any(any(cells[2:]) for _, cells in rows)
    if not kept or (are_pairs and len({cells[0] for _, cells in rows}) < len(rows)):
        return None, []
    return FORMS[f"{owner}-lists"], rows


def _split(source: Source) -> list[Line]:
    """The lines of a file with no known header, split at what divides most of them."""
    if source.text is None:
        return tables.only_sheet(source)
    text = re.sub(r"(?m)^([^\t,;|:\n]+): ", "\\1\t", re.sub("(?m)^# .*", "", source.text))
    ending = [line for line in text.split("\n")[-1000:] if line.strip(tables.SEPARATORS + " ")]
    ending = [re.sub('"[^"]*"', "x", line) for line in ending[len(ending) // 4 :]]

    def score(mark: str) -> tuple[float, int]:
        divided = sum(mark in line.strip(tables.SEPARATORS + " ") for line in ending)
        # Names may hold spaces, so those count for less.
        return divided * (0.4 if mark == " " else 1), sum(mark in line for line in ending)

    separator = max(tables.SEPARATORS + " ", key=score)
    if separator == " ":
        text = re.sub("(?m) +$", "", text.replace("\t", " ").replace("\xa0", " "))
    return tables.split_lines(text, separator, source.path)


def _tidied(lines: list[Line], source: Source) -> list[Line]:
    """The lines without a closing total, an empty margin, and apostrophes that guard formulas."""
    if len(lines) > 1 and tables.is_total(lines[-1]):
        lines = lines[:-1]
    indents = [next((at for at, cell in enumerate(cells) if cell), 0) for _, cells in lines]
    margin = min(indents[len(lines) // 2 :], default=0)
    plain = unescape if "'" in (source.text or "") else lambda cell: cell
    return [
        (number, list(map(plain, cells[min(margin, indent) :])))
        for (number, cells), indent in zip(lines, indents, strict=True)
    ]


def _which_form(path: Path, lines: list[Line]) -> InputError:
    """The message that shows what each form that fits would make of the lines."""
    choices, reason = [], ""
    for form in FORMS.values():
        try:
            if form.kind == "matrix":
                matrix = forms.read_matrix(path, lines, with_marks=True)
                found = forms.matrix_design(matrix, form, MAX_TRANSFERS)
            else:
                found = forms.list_design(path, lines, form, has_header=False)
        except InputError as error:
            reason = f" As {form.name}: {error}" if form.name == "pool-lists" else reason
            continue
        pools = listing((found.pools[pool][:20] for pool in found.pools_by_sample[0]), most=4)
        choices.append(
            f"\n  {form.name}: {len(found.samples):,} samples in {len(found.pools):,} pools, "
            f"with sample {found.samples[0][:20]} in pool {pools}"
        )
    start = f"{path}: neither a table with a header, nor a matrix of 0 and 1."
    fits = f" These fit:{''.join(choices)}" if choices else f" As it is, none fits.{reason}"
    table = "A table needs a column headed sample, and a column headed pool."
    return InputError(f"{start} {table} Or: {ASK}.{fits}")


def _table_design(page: NameTable, is_text: bool, is_given: bool, max_transfers: int) -> DesignFile:
    """The design in a table with a row for each transfer. Pools may be known by their wells."""
    path, places, body = page.path, places_of(page.header, _COLUMNS), page.body()
    check_size(path, len(body), max_transfers)
    key = places.get("pool", places.get("well", 0))
    earlier_pools = {cells[key] for _, cells in body[:-1]}
    if body and tables.is_total(body[-1]) and body[-1][1][key] not in earlier_pools:
        body.pop()
    require(body, f"{path}: no rows below the header. List one transfer a row.")
    tables.check_columns(page, body, list(places.values()))
    rows = []
    for number, cells in body:
        sample = checked_name(path, number, cells[places["sample"]], "sample")
        pool = checked_name(path, number, cells[key], "pool")
        named = {c: seen(cells[places[c]]) for c in ("plate", "well", "batch") if c in places}
        if is_text:
            sample, pool = unescape(sample), unescape(pool)
        rows.append(Transfer(sample, pool, number, **named))
    if "pool" not in places:
        rows = _named_by_wells(page, rows, len(places))
    elif not is_given and "batch" not in places:
        _check_no_lists(path, rows)

    # A transfer that is listed again for another well is a replicate, and counts once.
    transfers, wells = [], dict[tuple[str, str], list[tuple[str, str]]]()
    for row in rows:
        earlier = wells.setdefault((row.sample, row.pool), [])
        if not earlier or not row.well or (row.plate, row.well) in earlier:
            transfers.append(row)
        earlier.append((row.plate, row.well))
    return replace(forms.assemble(path, transfers, "a table of transfers"), table_rows=rows)


def _named_by_wells(page: NameTable, rows: list[Transfer], known: int) -> list[Transfer]:
    """The rows with a pool for each well, unless the wells may be the samples' own."""
    several = len({tables.plain_plate(row.plate) for row in rows}) > 1
    for at, row in enumerate(rows):
        plate = checked_name(page.path, row.row, row.plate, "plate") if several else ""
        prefix = f"{tables.plain_plate(plate)}:" if several else ""
        rows[at] = row._replace(pool=prefix + tables.plain_well(row.well))
    are_shared = len({row.pool for row in rows}) < len({(row.sample, row.pool) for row in rows})
    are_split = len({row.sample for row in rows}) < len(rows)
    require(
        are_shared and (are_split or sum(map(bool, page.header)) == known),
        f"{page.path}: its wells may be the samples' own. Head the column of the pools pool.",
    )
    return rows


def _check_no_lists(path: Path, rows: list[Transfer]) -> None:
    """Where each sample or each pool has one row, a cell such as k1,k2 may be its list."""
    samples, pools = [row.sample for row in rows], [row.pool for row in rows]
    for owner, owners, names in (("sample", samples, pools), ("pool", pools, samples)):
        has_one_row = len(set(owners)) == len(rows)
        if name := has_one_row and next(filter(forms.SEVERAL_NAMES.fullmatch, names), ""):
            raise InputError(
                f"{path}: '{name}' may be one name or a list. "
                f"{ASK}: sample-pool for one name, or {owner}-lists for a list."
            )
