"""Seals tie what a job wrote to its content, and to all that made it.

Every job writes one sealed file, with its key in the name. The first line is the seal. The rest is
the body: a shard's counts, or nothing if the job's results are tables or figures, which the seal
then lists with their checksums.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from gridpool.files.atomic import write_text
from gridpool.files.digests import digest, file_digest
from gridpool.files.folder import FORMAT
from gridpool.pipeline.ingredients import Ingredients


class Seal(NamedTuple):
    format: int
    key: str
    #: The checksum of the body.
    sha256: str
    #: The checksum of each file that the job wrote, by its path in the results folder.
    files: dict[str, str]
    #: The `content` of each sealed file that the job read, by its name.
    inputs: dict[str, str]
    #: The settings, code, data and versions, to say later what has changed.
    recipe: dict[str, Any]

    @property
    def content(self) -> str:
        return digest(self.sha256, self.files)


@dataclass(frozen=True)
class Step:
    """One job's work, and all that shapes its result."""

    rule: str
    #: The sealed file is `folder`/`label`.KEY.json, one level below the results folder.
    folder: Path
    label: str
    settings: Mapping[str, Any]
    ingredients: Ingredients
    #: The sealed files of the steps whose results it reads.
    needs: Sequence[Path] = ()

    @cached_property
    def key(self) -> str:
        needs = [path.name for path in self.needs]
        return digest(FORMAT, self.rule, self.settings, self.ingredients.fingerprint, needs)

    @cached_property
    def path(self) -> Path:
        return self.folder / f"{self.label}.{self.key}.json"

    @property
    def recipe(self) -> dict[str, Any]:
        return {"study": dict(self.settings), **self.ingredients.listed}

    def __repr__(self) -> str:
        return f"Step({self.path.name})"


def write_sealed(step: Step, body: str, outputs: Iterable[Path], inputs: dict[str, str]) -> None:
    root = step.folder.parent
    files = {path.relative_to(root).as_posix(): file_digest(path) for path in outputs}
    checksum = hashlib.sha256(body.encode()).hexdigest()
    seal = Seal(FORMAT, step.key, checksum, files, inputs, step.recipe)
    write_text(step.path, f"{json.dumps(seal._asdict())}\n{body}")


def read_seal(path: Path) -> Seal | None:
    """None if the file is missing, cut short or altered, another job's, or of another format."""
    try:
        first_line, _, body = path.read_bytes().partition(b"\n")
        seal = Seal(**json.loads(first_line))
    except (OSError, ValueError, TypeError):
        return None
    well_formed = all(isinstance(part, dict) for part in (seal.files, seal.inputs, seal.recipe))
    in_its_place = seal.format == FORMAT and path.name.endswith(f".{seal.key}.json")
    whole = seal.sha256 == hashlib.sha256(body).hexdigest()
    return seal if well_formed and in_its_place and whole else None


def read_body(path: Path) -> Any:
    return json.loads(path.read_bytes().partition(b"\n")[2])


def altered_files(seal: Seal, root: Path) -> list[Path]:
    """The files that the seal lists, but that are missing or have other content."""
    listed = {root / name: checksum for name, checksum in seal.files.items()}
    return [path for path in listed if not path.is_file() or file_digest(path) != listed[path]]
