"""The rest of an export, around its pools' readings: the other wells, targets and controls."""

from gridpool.errors import listing, warn
from gridpool.files.flags import Judge, describe, is_omitted, name_of, role, unsure_mark
from gridpool.files.spellings import NO_TEMPLATE, POSITIVE_CONTROL
from gridpool.files.tables import InputRow
from gridpool.files.targets import TargetRows
from gridpool.files.values import BinaryResult, is_negative, is_number, outcome, to_number
from gridpool.lab.decode.matching import OTHER_KEYS, Key
from gridpool.lab.decode.run import READING_NOUNS, Control, Plate, Scale
from gridpool.lab.layout import Layout
from gridpool.lab.plates import is_position

#: A message names up to this many wells or pools.
MOST_NAMED = 24


class Export:
    """The rows of one file, as they are matched to pools or found to be of none."""

    def __init__(
        self, results: TargetRows, key: Key, judge: Judge, layout: Layout, scale: Scale
    ) -> None:
        self.results, self.key, self.judge = results, key, judge
        self.layout, self.scale, self.path = layout, scale, results.table.path
        self._plates: dict[str, Plate] = {}
        #: The pools by the plate that the file gives them, and those that are positive.
        self._pools_on: dict[str, set[int]] = {}
        self._positive: set[int] = set()
        #: The rows of no pool, for each chosen target.
        self._others: list[list[InputRow]] = []

    def add_pool(self, row: InputRow, pool: int, value: float) -> None:
        """A pool is in the well that the file gives, or else in the layout's."""
        name, well = self.key.place(row)
        self._pools_on.setdefault(name, set()).add(pool)
        if self.scale.is_positive(value):
            self._positive.add(pool)
        if not is_position(well) and self.layout.places:
            name, well = self.layout.places[pool]
        plate = self._plates.setdefault(name, Plate(self.path, name))
        if not well or plate.pools.get(well, pool) != pool:
            well = f"row {row.number}"
        self._record(plate, well, value)
        if self.key.holds_pool((name, well)):
            plate.pools[well] = pool

    def add_others(self, rows: list[InputRow]) -> None:
        self._others.append([row for row in rows if not is_omitted(row)])
        # Where every well has a name, the instrument may have made them up.
        names_are_given = not all(name_of(row) for row in rows if not role(row))
        for row in self._others[-1]:
            name, well = self.key.place(row)
            plate = self._plates.get(name)
            if plate and is_position(well) and well not in plate.pools:
                self._record(plate, well, self.scale.loose_value(row))
                is_labelled = role(row) or (names_are_given and name_of(row))
                if is_labelled and role(row) != NO_TEMPLATE:
                    plate.reserved.add(well)

    def _record(self, plate: Plate, well: str, value: float) -> None:
        plate.values[well] = self.scale.strongest([value, plate.values.get(well, value)])

    def plates(self) -> list[Plate]:
        return [plate for plate in self._plates.values() if plate.pools]

    def _specimens(self) -> list[InputRow]:
        """The rows that are neither a pool's nor a control's."""
        return [row for rows in self._others for row in rows if not role(row)]

    def unknown_names(self) -> list[str]:
        return [name for name in map(name_of, self._specimens()) if name]

    def _amplified(self, row: InputRow) -> bool:
        return self.scale.is_positive(self.scale.loose_value(row))

    def warn_of_others(self) -> None:
        for rows in self._others:
            self.judge.warn_of_controls(self.results.table, rows)
        specimens = self._specimens()
        amplified = filter(self._amplified, specimens)
        if wells := [f"{describe(row)} {self._reading(row)}" for row in amplified]:
            warn(f"{self.path}: amplified, but not in the layout: {listing(wells, MOST_NAMED)}.")
        names = {row[column] for row in specimens for column in ("name", *OTHER_KEYS)}
        if samples := sorted(names.intersection(self.layout.samples)):
            warn(
                f"{self.path}: skipped the rows of {listing(samples)}. "
                "Samples' own readings go after --retests."
            )

    def _reading(self, row: InputRow) -> str:
        if self.scale.name == "binary":
            return f"with the result {row['value']}"
        return f"at {READING_NOUNS[self.scale.name]} {row['value']}"

    def _is_unreadable(self, row: InputRow) -> bool:
        """Whether the row's value is neither a number nor a negative, and so could be anything."""
        text = row["value"]
        if self.scale.name == "binary" and outcome(text):
            return outcome(text) is BinaryResult.IN_DOUBT and not is_negative(text)
        return not (is_number(text) or is_negative(text))

    def warn_of_unread_rows(self, noun: str) -> None:
        """Name each row that holds something, and that no call, check or other message takes in."""
        results, key = self.results, self.key

        def is_loose(row: InputRow) -> bool:
            return bool(row["value"]) and not role(row) and key.pool(row) is None

        def is_nameless(row: InputRow) -> bool:
            return not (is_position(key.place(row)[1]) or name_of(row))

        def is_unplaced(row: InputRow) -> bool:
            """Whether it is neither on the plate, nor of a pool that the layout left empty."""
            is_empty_pool = name_of(row) in self.layout.empty_pools
            return bool(row["value"]) and not (is_position(key.place(row)[1]) or is_empty_pool)

        further = [row for rows in results.others.values() for row in rows]
        specimens = [row for row in self._specimens() if not self._amplified(row)]
        reasons = {
            f"no {noun} of {self.layout.path}": [
                *filter(is_unplaced, specimens),
                *(
                    row
                    for row in further
                    if is_loose(row) and (is_nameless(row) or self._amplified(row))
                ),
                *(row for row in results.control_rows if is_loose(row) and is_nameless(row)),
            ],
            "no target": [
                row
                for row in results.unnamed
                if key.pool(row) is not None or self.judge.amplified(row)
            ],
            "a value that cannot be read": [
                row for row in (*specimens, *further) if self._is_unreadable(row) and not role(row)
            ],
        }
        for reason, rows in reasons.items():
            named = [
                f"row {row.number} ({', '.join(filter(None, (name_of(row), row['value'])))})"
                for row in rows
                if not is_omitted(row)
            ]
            if named:
                warn(f"{self.path}: skipped, as it has {reason}: {listing(named)}.")

    def warn_of_other_targets(self, chosen: str, noun: str) -> None:
        """Name the pools that are negative, or sound, only because of the choice of target."""
        for target, rows in self.results.others.items():
            self._warn_of_other_marks(target, rows, chosen)
            pools = []
            for row in rows:
                pool = self.key.pool(row) if self._amplified(row) and not is_omitted(row) else None
                if pool is not None and pool not in self._positive:
                    pools.append(f"{self.layout.pools[pool]} ({row['value']})")
            if pools:
                warn(
                    f"{self.path}: {target} amplified where {chosen} did not, in "
                    f"{listing(pools, MOST_NAMED)}. If either makes a {noun} positive, give "
                    f"--target '{chosen},{target}'. If it is the internal control, give "
                    f"--control '{target}'."
                )

    def _warn_of_other_marks(self, target: str, rows: list[InputRow], chosen: str) -> None:
        """A mark such as Invalid on another target's row may be meant for the whole well."""
        in_doubt = {self.key.pool(row) for row in self.results.rows if self.judge.flag(row)}
        pools = []
        for row in rows:
            pool = self.key.pool(row) if unsure_mark(row) and not is_omitted(row) else None
            if pool is not None and pool not in self._positive and pool not in in_doubt:
                pools.append(f"{self.layout.pools[pool]} ({unsure_mark(row)})")
        if pools:
            warn(
                f"{self.path}: {target} is in doubt where {chosen} is negative, in "
                f"{listing(pools, MOST_NAMED)}. If that holds for the whole well, put the mark on "
                "each of its rows."
            )

    def positive_controls(self) -> list[Control]:
        """In a multiplex, each target may have a control that is flat for the others."""
        every_target = [*self._others, *self.results.others.values()]
        worked = {self._spot(row) for rows in every_target for row in rows if self._worked(row)}
        controls = []
        for rows in self._others:
            own = [row for row in rows if role(row) == POSITIVE_CONTROL]
            passed_on = {self.key.place(row)[0] for row in own if self._worked(row)}
            for row in own:
                plate, failed = self.key.place(row)[0], not self._worked(row)
                if not (failed and plate in passed_on and self._spot(row) in worked):
                    label = f"{describe(row)} of {self.path}"
                    controls.append(Control(label, failed, self._run_with(plate)))
        return controls

    def _worked(self, row: InputRow) -> bool:
        if role(row) != POSITIVE_CONTROL or self.judge.control_failed(row):
            return False
        is_load = self.scale.name == "load" and self.judge.column == "value"
        return not (is_load and to_number(row["value"]) <= self.scale.background)

    def _spot(self, row: InputRow) -> tuple[str, ...]:
        return (*self.key.place(row), name_of(row), row["replicate"])

    def _run_with(self, plate: str) -> frozenset[int]:
        """The pools of that plate, or else of the file, or else of the whole layout."""
        of_file = {pool for pools in self._pools_on.values() for pool in pools}
        return frozenset(self._pools_on.get(plate) or of_file or range(len(self.layout.pools)))
