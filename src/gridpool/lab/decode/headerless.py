"""Readings with no usable header: a bare list, pairs of a pool and its reading, or a plate."""

import re
from collections.abc import Sequence
from string import ascii_uppercase

from gridpool.errors import require
from gridpool.files.exports.rows import Export, export_of
from gridpool.files.exports.tables import LooseLine, Table, Wanted, wells_of
from gridpool.files.exports.values import is_reading
from gridpool.files.source import Line, Source, fault_of, fold, natural_key, split_lines
from gridpool.lab.decode.matching import PoolNames
from gridpool.lab.layout import Layout

#: The rows and columns of the plates that are known without labels.
_SHAPES = ((8, 12), (16, 24))


def read_headerless(
    layout: Layout, source: Source, wanted: Wanted, scale: str, alone: bool
) -> Export | None:
    """The export of a file in one of these forms. It is `alone` if the run has no other file."""
    path, splits = source.path, dict(source.readings)
    require(
        len(source.sheets) <= 1,
        f"{path}: no header row found, and the sheets {', '.join(source.sheets)} could each be "
        "meant. Choose one with --sheet.",
    )
    table = _listed(layout, source, wanted.values, alone)
    if source.text is not None:
        splits[" "] = split_lines(source.text, " ", path)
    lines = next(iter(splits.values()))
    for separator, split in splits.items():
        if table or len(wanted.values) == 1:
            break
        table, lines = _bare_grid(split) or _pairs(layout, split, scale, separator), split
    if table is None:
        return None
    table.values, table.number = [1], table.body[0][0]
    export, read = export_of(source, [table], wanted), {number for number, _ in table.body}
    export.loose = [LooseLine("", *line) for line in lines if line[0] not in read]
    return export


def _bare_grid(lines: list[Line]) -> Table | None:
    """The table of a whole plate's readings, with A1 at the top left."""
    body = [line for line in lines if all(map(is_reading, line[1]))]
    for height, width in _SHAPES:
        is_whole = len(body) == height and body[-1][0] - body[0][0] == height - 1
        if is_whole and all(len(cells) >= width and not any(cells[width:]) for _, cells in body):
            rows = zip(ascii_uppercase, body, strict=False)
            wells = [wells_of(letter, number, cells[:width]) for letter, (number, cells) in rows]
            return Table(["well", ""], [well for row in wells for well in row], is_grid=True)
    return None


def _pairs(layout: Layout, lines: list[Line], scale: str, separator: str) -> Table | None:
    """The table of two columns, the first of which names the layout's pools."""
    names = PoolNames(layout)
    filled = [(number, list(filter(None, cells))) for number, cells in lines]
    # A title has one cell. Two may be a header, which says something that is not understood.
    is_title = [len(cells) == 1 and names.named(cells[0]) is None for _, cells in filled]
    body = filled[[*is_title, False].index(False) :]
    if not body or names.in_any_spelling(body[0][1][0]) is None:
        return None
    widths = {len(cells) for _, cells in body}
    # As loads, 1,25 and 2,5 may be decimals.
    are_whole = all(cell.isdigit() for _, cells in body for cell in cells)
    if max(widths) != 2 or (are_whole and separator == "," and scale == "load"):
        return None
    return Table(["pool", ""], body)


def _listed(layout: Layout, source: Source, headers: Sequence[str], alone: bool) -> Table | None:
    """The table of a file with one reading a line, given the column of pools that it lacks."""
    path, lines = source.path, next(iter(source.readings.values()))
    texts = {number: _only_cell(cells) for number, cells in lines}
    names = {fold(header) for header in headers if not is_reading(header)}
    header_row = next((number for number, text in texts.items() if fold(text) in names), 0)
    listed = {number: text for number, text in texts.items() if number > header_row and text}
    if not _are_readings(list(listed.values())):
        return None
    remedy = f"Head the readings {headers[0]}, and add a column headed pool."
    require(alone, f"{path} names no pools, and is one of several files. {remedy}")
    require(
        layout.pool_order,
        f"{path} names no pools, and the order of those in {layout.path} is in doubt. {remedy}",
    )
    for expected, number in enumerate(listed, start=min(listed)):
        require(
            number == expected,
            f"{path}, row {expected}: an empty row leaves in doubt which pools the readings "
            "below belong to. Remove it, or write 0 for a negative.",
        )
    pools = [layout.pools[pool] for pool in layout.pool_order]
    if len(listed) == len(pools) + len(layout.empty_pools) > len(pools):
        pools = sorted([*pools, *layout.empty_pools], key=natural_key)
    require(
        len(listed) == len(pools),
        f"{path} lists {len(listed):,} readings, but {layout.path} has {len(layout.pools):,} "
        f"pools. Give one for each. Or: {remedy}",
    )
    body = [(number, [pool, listed[number]]) for pool, number in zip(pools, listed, strict=True)]
    return Table(["pool", texts.get(header_row, "")], body)


def _only_cell(cells: list[str]) -> str:
    filled = [cell for cell in cells if cell]
    # A workbook's cell is kept as it is, since it knows more than its text.
    return filled[0] if len(filled) == 1 and fault_of(filled[0]) else "\t".join(filled).strip(",;")


def _are_readings(texts: list[str]) -> bool:
    """Whether these lines are a reading each. A few that are not get a message with their row."""
    unknown = [text for text in texts if not is_reading(text)]
    if len(unknown) >= len(texts) / 2 or any(re.search("[\t,;|]", text) for text in unknown):
        return False
    # 1,27 and 2,0 may be pools' numbers with their readings, and not decimals.
    starts = [text.partition(",")[0] for text in texts]
    if all("," in text for text in texts) and len(set(starts)) == len(texts):
        return False
    # 1, 2, 3 and so on are pools' numbers, whose readings are empty.
    return len(starts) <= 2 or starts != [str(number + 1) for number in range(len(starts))]
