"""The `gridpool` command. Each subcommand imports what it needs only when it runs."""

import io
import re
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from gridpool import __version__
from gridpool.cli import lab, options, studies
from gridpool.errors import as_messages


class _Flags:
    """A command whose help names no value after a flag, where Typer would write `<bool>`.

    `plan` and `decode` also get a flag for each numeric field of the laboratory's assays. Those are
    added only when they are used, since the other commands should not wait for NumPy.
    """

    name: str | None

    def get_params(self, ctx: Any) -> Any:
        own = {one.name: one for one in super().get_params(ctx)}  # type: ignore[misc]
        for parameter in own.values():
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""
        further = options.assay_flags() if self.name in ("plan", "decode") else []
        return [*own.values(), *(flag for flag in further if flag.name not in own)]


class _Command(_Flags, TyperCommand):
    """A subcommand of `gridpool`."""


class _Group(_Flags, TyperGroup):
    """The command `gridpool` itself."""


app = typer.Typer(
    cls=_Group,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)
_PANELS: dict[str, list[Callable[..., None]]] = {
    "Studies": [studies.init, studies.run, studies.prune],
    "Results": [studies.compare, studies.plot],
    "In the lab": [lab.plan, lab.layout, lab.decode],
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(cls=_Command, rich_help_panel=panel)(command)


def _version(asked: bool) -> None:
    if asked:
        print(f"gridpool {__version__}")
        raise typer.Exit


_VERSION = typer.Option("--version", callback=_version, help="Show the version.")


@app.callback()
def _options(version: Annotated[bool, _VERSION] = False) -> None:
    """Study pooled testing with measured loads. Research software, not a validated diagnostic."""


def _with_a_flag_for_each_setting(arguments: list[str]) -> list[str]:
    """As in Snakemake, one `--config` may be followed by several settings. Click takes only one.

    >>> _with_a_flag_for_each_setting(["run", "--config", "seed=1", "name=a", "my.yaml"])
    ['run', '--config', 'seed=1', '--config', 'name=a', 'my.yaml']
    """
    words: list[str] = []
    for word in arguments:
        follows = words[-2:-1] == ["--config"] or "".join(words[-1:]).startswith("--config=")
        words += ["--config", word] if follows and re.match(r"\w+\s*=", word) else [word]
    return words


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # As on the error stream, a character that the encoding lacks is written as its escape.
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments, passed_on = sys.argv[1:], []
    # Click drops `--`, and would take Snakemake's first argument for the study file.
    if arguments[:1] == ["run"] and "--" in arguments:
        at = arguments.index("--")
        arguments, passed_on = arguments[:at], arguments[at + 1 :]
    with as_messages():
        app(_with_a_flag_for_each_setting(arguments), prog_name="gridpool", obj=passed_on)
