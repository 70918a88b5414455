"""Wells of a plate."""

import re

#: Wells in a row, by the plate's size.
COLUMNS = {96: 12, 384: 24}


def well_name(index: int, plate_size: int) -> str:
    """Wells are counted along the rows.

    >>> well_name(12, 96), well_name(383, 384)
    ('B1', 'P24')
    """
    row, column = divmod(index, COLUMNS[plate_size])
    return f"{chr(ord('A') + row)}{column + 1}"


def plain_well(text: str) -> str:
    """One spelling for a well; any other text is left as it is.

    >>> plain_well("a01"), plain_well("H:12")
    ('A1', 'H12')
    """
    match = re.fullmatch(r"([A-Za-z])[ :_-]?0*([1-9][0-9]?)", text)
    return f"{match[1].upper()}{match[2]}" if match else text


def plain_plate(text: str) -> str:
    """One spelling for a plate.

    >>> plain_plate("Plate 02"), plain_plate("2")
    ('2', '2')
    """
    return re.sub(r"^(plate)?[ _]*0*(?=\d+$)", "", text.casefold())
