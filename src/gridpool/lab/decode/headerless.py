"""Readings with no usable header: a bare list, pairs of a pool and its reading, or a plate."""

import re
from collections.abc import Sequence

from gridpool.errors import InputError, listing, require, warn
from gridpool.files.designs.names import natural_key
from gridpool.files.grids import bare_grid, labelled_grids
from gridpool.files.instruments import NOT_A_CT
from gridpool.files.sheet_cells import fault_of, stored
from gridpool.files.source import Source, fold, split_lines
from gridpool.files.spellings import CT_HEADERS, LOAD_HEADERS
from gridpool.files.tables import InputRow, InputTable
from gridpool.files.values import is_reading
from gridpool.files.workbooks import Line
from gridpool.lab.decode.matching import PoolNames
from gridpool.lab.decode.run import READING_NOUNS
from gridpool.lab.layout import Layout


def plate_table(source: Source, scale: str) -> InputTable | None:
    """The table of a file that is laid out as the plate is."""
    header = READING_NOUNS[scale]
    if table := labelled_grids(source, header):
        return table
    if table := bare_grid(source, header):
        warn(f"{source.path} has no labels. It is taken as a plate, with A1 at the top left.")
    return table


def paired_table(layout: Layout, source: Source, scale: str) -> InputTable | None:
    """The table of a file with two columns, the first of which names the layout's pools."""
    if source.text is None:
        splits = {"sheet": source.only_sheet()}
    else:
        splits = {**source.readings, " ": split_lines(source.text, " ", source.path)}
    for separator, lines in splits.items():
        rows = _pairs(layout, lines, scale)
        # As loads, 1,25 and 2,5 may be decimals.
        whole = all(row["pool"].isdigit() and row["value"].isdigit() for row in rows)
        if rows and not (separator == "," and scale == "load" and whole):
            warn(
                f"{source.path} has no known header. From row {rows[0].number}, each row is taken "
                f"as a pool and its {READING_NOUNS[scale]}."
            )
            return InputTable(source.path, {"pool": "pool", "value": scale}, rows)
    return None


def _pairs(layout: Layout, lines: list[Line], scale: str) -> list[InputRow]:
    names = PoolNames(layout)
    margin = min((_indent(cells) for _, cells in lines[len(lines) // 2 :]), default=0)
    rows: list[InputRow] = []
    titles: list[str] = []
    for number, cells in lines:
        pool, value, *others = [*cells[margin:], "", ""]
        is_named = names.named(pool) is not None and not pool.isdigit()
        if not rows and not (is_named or (names.could_be(pool) and is_reading(value))):
            titles = cells
        elif any(others) or any(cells[:margin]):
            return []
        else:
            rows.append(InputRow(number, {"pool": pool, "value": value}))
    # A header that says what the values are is believed. Named pools may head anything.
    other_scale = {fold(header) for header in (LOAD_HEADERS if scale == "ct" else CT_HEADERS)}
    if any(fold(cell) in other_scale - {"value", "reading"} for cell in titles):
        return []
    if sum(map(bool, titles)) > 1:
        numbered = all(row["pool"].isdigit() for row in rows)
        if not numbered or any(map(NOT_A_CT.search, titles)):
            return []
    return rows if any(row["value"] for row in rows) else []


def _indent(cells: list[str]) -> int:
    return next(i for i, cell in enumerate(cells) if cell)


def listed_table(
    layout: Layout, source: Source, headers: Sequence[str], alone: bool
) -> InputTable | None:
    """The table of a file with one reading a line, given the pool column that it lacks."""
    path, listed = source.path, _bare_values(source, headers)
    if not listed:
        return None
    remedy = f"Head the readings {headers[0]}, and add a column headed pool."
    require(alone, f"{path} names no pools, and is one of several files. {remedy}")
    require(
        layout.pool_order,
        f"{path} names no pools, and the order of those in {layout.path} "
        f"({listing(layout.pools)}) is in doubt. {remedy}",
    )
    for expected, number in enumerate(listed, start=min(listed)):
        if number != expected:
            raise InputError(
                f"{path}, row {expected}: an empty row leaves in doubt which pools the readings "
                "below belong to. Remove it, or write 0 for a negative."
            )
    pools = [layout.pools[pool] for pool in layout.pool_order]
    if len(listed) == len(pools) + len(layout.empty_pools) > len(pools):
        pools = sorted([*pools, *layout.empty_pools], key=natural_key)
    require(
        len(listed) == len(pools),
        f"{path} lists {len(listed):,} readings, but {layout.path} has {len(layout.pools):,} "
        f"pools. Give one for each. Or: {remedy}",
    )
    warn(f"{path} names no pools. Its readings are taken in the order {listing(pools)}.")
    rows = [
        InputRow(number, {"pool": pool, "value": value})
        for pool, (number, value) in zip(pools, listed.items(), strict=True)
    ]
    return InputTable(path, {"pool": "pool", "value": headers[0]}, rows)


def _only_cell(cells: list[str]) -> str:
    filled = [cell for cell in cells if cell]
    # A workbook's cell is kept as it is, since it knows more than its text.
    return (
        filled[0]
        if len(filled) == 1 and fault_of(filled[0])
        else "\t".join(map(stored, filled)).strip(",;")
    )


def _bare_values(source: Source, headers: Sequence[str]) -> dict[int, str]:
    """The reading on each row of a file with one column. Empty if it is not such a file."""
    lines = source.only_sheet() if source.text is None else source.readings["\t"]
    texts = {number: _only_cell(cells) for number, cells in lines}
    names = {fold(header) for header in headers if not is_reading(header)}
    header_row = next((number for number, text in texts.items() if fold(text) in names), 0)
    values = {number: text for number, text in texts.items() if number > header_row and text}
    # A few words that are no readings are left in, so that the message about them names the row.
    unknown = [text for text in values.values() if not is_reading(text)]
    if len(unknown) >= len(values) / 2 or any(re.search("[\t,;|]", text) for text in unknown):
        return {}
    # 1,27 and 2,0 may be pools' numbers with their readings, and not decimals.
    before_commas = [text.partition(",")[0] for text in values.values() if "," in text]
    if len(set(before_commas)) == len(values):
        return {}
    # 1, 2, 3 and so on are pools' numbers, whose readings are empty.
    starts = [text.partition(",")[0] for text in values.values()]
    if len(starts) > 2 and starts == [str(number + 1) for number in range(len(starts))]:
        return {}
    return values
