"""Helpers that several commands use to read and check their options."""

from collections.abc import Callable, Iterable
from dataclasses import fields
from functools import cache, partial
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any

from typer import CallbackParam, Context, Option, Typer
from typer.main import get_command

from gridpool.errors import errors_in

Output = Annotated[Path, Option("--output", "-o", help="The file to write: CSV, TSV or xlsx.")]
Encoding = Annotated[str | None, Option(help="Of text files, if not UTF-8, UTF-16 or cp1252.")]
Sheet = Annotated[str | None, Option(help="The sheet to read, in a workbook with several.")]
Target = Annotated[str | None, Option(help="The target or dye to read, of several.")]
PlanFile = Annotated[Path | None, Option("--plan", help="Follow a file from `gridpool plan -o`.")]


@cache
def assay_flags() -> list[Any]:
    """An option for each numeric field of a laboratory's assays, with its docstring's help."""
    from gridpool.model.assays import Binary, Qpcr
    from gridpool.model.descriptions import words_for

    def keep(context: Context, option: CallbackParam, typed: str | None) -> None:
        context.meta.setdefault(__name__, {})[option.name] = typed

    def command() -> None:
        """Typer makes options only from a signature."""

    flag = partial(Option, None, metavar="X", callback=keep, expose_value=False)
    parameters = {}
    for panel, assay in (("The qPCR assay", Qpcr), ("The binary assay", Binary)):
        for field in filter(lambda field: isinstance(field.default, int | float), fields(assay)):
            text = words_for(assay, field.name).text
            text += f" By default {field.default:g}." if type(field.default) in (int, float) else ""
            option = flag(help=text, rich_help_panel=panel)
            parameters[field.name] = Parameter(field.name, Parameter.KEYWORD_ONLY, default=option)
    vars(command)["__signature__"] = Signature([*parameters.values()])
    app = Typer(add_completion=False)
    app.command()(command)
    return get_command(app).params


def assay_values(context: Context) -> dict[str, float]:
    """The fields of an assay that the user set by their flags. Percentages are read too."""
    from gridpool.study.values import number

    return {
        name: read_flag(name.replace("_", "-"), typed, lambda text: float(number(text)))
        for name, typed in given(**context.meta.get(__name__, {})).items()
    }


def read_flag(flag: str, text: str, reader: Callable[[str], float]) -> float:
    with errors_in(f"--{flag}"):
        return reader(text)


def given(**options: Any) -> dict[str, Any]:
    """Those that the user set."""
    return {name: value for name, value in options.items() if value is not None}


def flags(names: Iterable[str]) -> str:
    return ", ".join(f"--{name.replace('_', '-')}" for name in names)
