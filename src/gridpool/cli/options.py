"""Helpers that several commands use to read and check their options."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gridpool.errors import InputError, warn

Output = Annotated[Path, Option("--output", "-o", help="The file to write: CSV, TSV or xlsx.")]
Encoding = Annotated[str | None, Option(help="Of text files, if not UTF-8, UTF-16 or cp1252.")]
Sheet = Annotated[str | None, Option(help="The sheet to read, in a workbook with several.")]
Target = Annotated[str | None, Option(help="The target or dye to read, of several.")]
PlanFile = Annotated[Path | None, Option("--plan", help="Follow a file from `gridpool plan -o`.")]

_ASSAY = "The qPCR assay"
NoiseSd = Annotated[
    float | None, Option(help="The SD of a Ct reading; 0.5.", rich_help_panel=_ASSAY)
]
Cutoff = Annotated[
    float | None, Option(help="A Ct from here on is negative; 40.", rich_help_panel=_ASSAY)
]
Dropout = Annotated[
    float | None, Option(help="Chance of a missed transfer; 0.01.", rich_help_panel=_ASSAY)
]
Contamination = Annotated[
    float | None, Option(help="Chance of a stray signal; 0.001.", rich_help_panel=_ASSAY)
]


def read_flag(flag: str, text: str, reader: Callable[[str], float]) -> float:
    try:
        return reader(text)
    except InputError as error:
        raise InputError(f"--{flag}: {error}") from None


def given(**options: Any) -> dict[str, Any]:
    """Those that the user set."""
    return {name: value for name, value in options.items() if value is not None}


def warn_of_no_effect(reasons: Mapping[str, str]) -> None:
    """Name each option that was given in vain, with the clause that says why."""
    for reason in dict.fromkeys(reasons.values()):
        names = [name for name in reasons if reasons[name] == reason]
        warn(f"{flags(names)} {'has' if len(names) == 1 else 'have'} no effect {reason}.")


def flags(names: Iterable[str]) -> str:
    return ", ".join(f"--{name.replace('_', '-')}" for name in names)
