"""One description of the tables' columns: which give the setting, and which the design.

Within gridpool, a parameter's column is called ROLE.NAME, such as `assay.noise_sd`. No other column
has a dot in its name, so the two never collide. Parameters get their plain headers on the way out.
`analysis.measures` has the columns that are measured.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from gridpool.study.parts import SIZES, PartSpec, column_of

#: The labels that selection finds one optimum for.
METHOD = ["scheme", "decoder"]

#: A parameter with such a name gets its role as a prefix. For any other name, it is gridpool's
#: column that gives way. So a new column never changes the header of a user's parameter.
_RESERVED = re.compile(
    r"n|L|p|K|decoder|replicates|rule|epsilon|eta|feasible|method|assay|ct|positives|found|setting"
    r"|(fn|fp|efficiency|pool|pools|on|meets)(_.*)?"
)
#: These are reserved only where the loads may be Ct values, for sensitivity.csv. The two go
#: together, so that an assay's columns are named alike.
_RESERVED_WITH_CT = re.compile(r"sensitivity(_.*)?|specificity")
#: These came with schemes and populations, and are reserved against their parameters alone.
_RESERVED_LATER = (
    "scheme",
    "items",
    "rounds",
    "status",
    "undecided",
    "replicates_spent",
    "changed",
)


@dataclass(frozen=True)
class Columns:
    """The names of a study's table columns, grouped by whether they give the setting or design."""

    #: The header of each numeric parameter's column.
    headers: dict[str, str]

    @classmethod
    def of(cls, specs: Sequence[PartSpec], more: Iterable[str] = ()) -> "Columns":
        """`more` are columns of schemes that are not among their parameters."""
        parameters = {(spec.role, name): None for spec in specs for name in spec.numeric}
        parameters |= {("schemes", column.partition(".")[2]): None for column in more}
        roles_with = Counter(name for _, name in parameters)
        may_have_ct = any(spec.role == "loads" and spec.kind != "uniform" for spec in specs)
        headers: dict[str, str] = {}
        for role, name in parameters:
            header = name
            needs_prefix = roles_with[name] > 1 or _is_reserved(role, name)
            needs_prefix |= may_have_ct and bool(_RESERVED_WITH_CT.fullmatch(name))
            while needs_prefix or header in headers.values():
                header = _with_prefix(role, header)
                needs_prefix = False
            if column_of(role, name) not in SIZES:
                headers[column_of(role, name)] = header
        return cls(headers)

    def _of_roles(self, *roles: str) -> list[str]:
        return [name for role in roles for name in self.headers if name.startswith(f"{role}.")]

    @cached_property
    def model(self) -> list[str]:
        """K, and the numeric parameters of the load model, the assay and the population."""
        return ["K", *self._of_roles("loads", "assay", "population")]

    @cached_property
    def scheme(self) -> list[str]:
        """The schemes' numeric parameters, other than their sizes."""
        return self._of_roles("schemes")

    @cached_property
    def decoder(self) -> list[str]:
        return self._of_roles("decoders")

    @property
    def setting(self) -> list[str]:
        """What a method is tried under."""
        return ["p", *self.model]

    @property
    def design(self) -> list[str]:
        """What tells one of a scheme's variants from another."""
        return [*SIZES, *self.scheme]

    @property
    def chosen(self) -> list[str]:
        """What selection chooses."""
        return [*self.design, *self.decoder]

    @property
    def cell(self) -> list[str]:
        """All that tells one row of rates.csv from another."""
        return [*METHOD, *self.setting, *self.chosen]

    def header(self, column: str) -> str:
        """What the files, and the user, call a column."""
        if column in self.headers:
            return self.headers[column]
        while column in self.headers.values():
            column = f"scheme_{column}"
        return column

    def respelt(self, typed: str) -> str:
        """The header of a sensitivity or specificity, given with or without its prefix.

        Any other word stays as it is.
        """
        meant = [
            header
            for column, header in self.headers.items()
            for role, name in [column.split(".", 1)]
            if _RESERVED_WITH_CT.fullmatch(name) and typed in (name, _with_prefix(role, name))
        ]
        return meant[0] if len(meant) == 1 else typed

    def column(self, header: str) -> str:
        """The reverse of `header`."""
        for column, of_parameter in self.headers.items():
            if header == of_parameter:
                return column
        while header in [f"scheme_{taken}" for taken in self.headers.values()]:
            header = header.removeprefix("scheme_")
        return header


def _with_prefix(role: str, name: str) -> str:
    return f"{role if role == 'loads' else role.removesuffix('s')}_{name}"


def _is_reserved(role: str, name: str) -> bool:
    if (role, name) == ("schemes", "pools"):  # no table has a column of just this name
        return False
    is_later_role = role in ("schemes", "population")
    return bool(_RESERVED.fullmatch(name)) or (is_later_role and name in _RESERVED_LATER)
