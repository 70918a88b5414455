"""The forms of a design file, and the record that each is read into."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from gridpool.errors import InputError, listing, warn
from gridpool.files.sheet_cells import SheetCell
from gridpool.files.tables import CONTROL_CHARACTER, InputRow, check_name

MAX_SPLITS = 200


class Form(NamedTuple):
    """One way in which a file may list a design."""

    name: str
    #: "matrix", "pairs", "lists" or "unnamed" (lists that do not start with a name).
    kind: str
    #: What a row stands for, or starts with: "sample" or "pool".
    owner: str
    meaning: str


FORMS = (
    Form("sample-rows", "matrix", "sample", "a 0/1 matrix with a row for each sample"),
    Form("pool-rows", "matrix", "pool", "a 0/1 matrix with a row for each pool"),
    Form("sample-pool", "pairs", "sample", "pairs of a sample and then a pool"),
    Form("pool-sample", "pairs", "pool", "pairs of a pool and then a sample"),
    Form("sample-lists", "lists", "sample", "rows that name a sample and then its pools"),
    Form("pool-lists", "lists", "pool", "rows that name a pool and then its samples"),
    Form("unnamed-sample-lists", "unnamed", "sample", "rows that list an unnamed sample's pools"),
    Form("unnamed-pool-lists", "unnamed", "pool", "rows that list an unnamed pool's samples"),
)
OTHER = {"sample": "pool", "pool": "sample"}


class Transfer(NamedTuple):
    """One sample in one pool, and the row of the file that says so."""

    sample: str
    pool: str
    row: int


class TableRow(NamedTuple):
    """A row of a layout that has a sample and a pool column."""

    sample: str
    pool: str
    #: With the cells "plate", "well" and "batch".
    row: InputRow


@dataclass(frozen=True)
class DesignFile:
    """A design as it was read from a file, with the names of its samples and pools."""

    samples: list[str]
    pools: list[str]
    #: Each sample's pools, as indices into `pools`.
    pools_by_sample: list[list[int]]
    #: One sentence that says how the file was read, with the counts.
    how: str
    #: Whether the file goes through the pools one by one, and so gives them an order.
    pools_in_turn: bool
    #: The rows of a table with a sample and a pool column; empty for any other file.
    table_rows: Sequence[TableRow] = ()
    #: The pools that the file lists with no sample. They are not among `pools`.
    empty_pools: Sequence[str] = ()


def form_of(kind: str, owner: str) -> Form:
    return next(form for form in FORMS if (form.kind, form.owner) == (kind, owner))


def numbered(count: int) -> list[str]:
    return [str(number) for number in range(1, count + 1)]


def row_error(path: Path, row: int, message: str) -> InputError:
    return InputError(f"{path}, row {row}: {message}")


def ask_for_form(forms: Iterable[Form]) -> str:
    choices = "; ".join(f"{form.name} for {form.meaning}" for form in forms)
    return f"Name its form with --form (in a study, the key form): {choices}."


def check_size(path: Path, transfers: int, limit: int) -> None:
    if transfers > limit:
        raise InputError(
            f"{path}: more than the limit of {limit:,} transfers. Give one batch at a time."
        )


def assemble(
    path: Path,
    transfers: Sequence[Transfer],
    read_as: str,
    samples: Sequence[str] = (),
    pools: Sequence[str] = (),
    pools_in_turn: bool = False,
    with_empty: Sequence[str] = (),
) -> DesignFile:
    """The design of these transfers. Samples and pools are in the order given, or else in theirs.

    `with_empty` lists the file's pools, whether or not they hold a sample.
    """
    number_of = {pool: number for number, pool in enumerate(pools)}
    pools_of: dict[str, list[int]] = {sample: [] for sample in samples}
    for sample, pool, row in transfers:
        for name in (sample, pool):
            if isinstance(name, SheetCell):
                check_name(path, row, name)
        number = number_of.setdefault(pool, len(number_of))
        own = pools_of.setdefault(sample, [])
        if number in own:
            raise row_error(path, row, f"sample '{sample}' is in pool '{pool}' twice. Remove one.")
        if len(own) == MAX_SPLITS:
            message = f"'{sample}' is in more than the limit of {MAX_SPLITS} pools. Use fewer."
            raise row_error(path, row, message)
        if CONTROL_CHARACTER.search(sample + pool):
            raise row_error(path, row, "a name holds a tab, line break or stray quote. Remove it.")
        own.append(number)
    how = (
        f"Read {path} as {read_as}: {len(pools_of):,} samples in {len(number_of):,} pools, "
        f"with {len(transfers):,} transfers."
    )
    empty = [str(pool) for pool in with_empty if pool not in number_of]
    if empty:
        warn(f"{path}: left out as holding no sample: pool {listing(empty)}.")
    return DesignFile(
        samples=list(map(str, pools_of)),
        pools=list(map(str, number_of)),
        pools_by_sample=list(pools_of.values()),
        how=how,
        pools_in_turn=pools_in_turn,
        empty_pools=empty,
    )


def grouped_by_pool(transfers: Sequence[Transfer]) -> bool:
    """Whether the transfers finish with each pool before they start on the next."""
    changes = sum(transfers[i].pool != transfers[i - 1].pool for i in range(1, len(transfers)))
    return changes < len({transfer.pool for transfer in transfers})
