"""What the tables call a parameter."""

import re
from collections.abc import Sequence

from gridpool.study.entries import Entry

#: What every scheme has a column for, whether or not it is given as a parameter.
SCHEME_SIZES = ("n", "L", "items")
#: Columns that the tables have already. A parameter with such a name gets its role as a prefix.
_TAKEN = re.compile(
    r"n|L|p|K|decoder|replicates|rule|epsilon|eta|feasible|method|assay|ct|positives|found|setting"
    r"|(fn|fp|efficiency|sensitivity|pool|pools|on|meets)(_.*)?"
)
#: Columns that came after the first release, in which a parameter could have these names.
_NEWER = ("scheme", "items", "rounds", "status", "undecided", "replicates_spent", "changed")
_FIRST_ROLES = ("loads", "assay", "decoders")


class ColumnNames:
    def __init__(self, entries: Sequence[Entry]) -> None:
        self._roles: dict[str, set[str]] = {}
        for entry in entries:
            for parameter in entry.axes:
                self._roles.setdefault(parameter, set()).add(entry.role)

    def of(self, role: str, parameter: str) -> str:
        if role == "schemes" and parameter in SCHEME_SIZES:
            return parameter
        taken = parameter in _NEWER or bool(_TAKEN.fullmatch(parameter))
        if (role, parameter) == ("schemes", "pools"):  # no table has a column of just this name
            taken = False
        if taken or len(self._roles.get(parameter, ())) > 1:
            return f"{role if role == 'loads' else role.removesuffix('s')}_{parameter}"
        return parameter

    @property
    def as_written(self) -> dict[str, str]:
        """The columns that go by another name in the files.

        A parameter named like a newer column keeps its name there, and that column gives way.
        """
        renamed: dict[str, str] = {}
        for name in _NEWER:
            role, *others = self._roles.get(name) or {""}
            if role in _FIRST_ROLES and not others:
                renamed |= {self.of(role, name): name, name: f"scheme_{name}"}
        return renamed

    @property
    def as_read(self) -> dict[str, str]:
        return {written: name for name, written in self.as_written.items()}
