"""The journal in which a search keeps its counts as it goes, so that it can resume.

A record is a key, a length, a checksum and compressed counts. Each run appends to a file of its
own, so a record that a kill has cut short is always a file's last, and is passed over.
"""

import json
import secrets
import struct
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from gridpool.simulation.counts import CellCounts

SUFFIX = ".counts"
_HEAD = struct.Struct("<20sII")
#: Seconds between writes, and so about the most work that a kill can lose.
BETWEEN_WRITES = 0.2


class Packed:
    """Counts in the compressed form in which they are kept, and sent between processes.

    It is given one form, and makes the other only when that is asked for.
    """

    def __init__(self, content: CellCounts | bytes) -> None:
        self._content = content

    @cached_property
    def found(self) -> CellCounts:
        return _decoded(self._content) if isinstance(self._content, bytes) else self._content

    @cached_property
    def record(self) -> bytes:
        return self._content if isinstance(self._content, bytes) else _encoded(self._content)

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        return Packed, (self.record,)


class Journal:
    """Counts by the digest of their task, held compressed. With no `stem`, it writes no file."""

    def __init__(self, stem: Path | None = None, check: Callable[[], None] = lambda: None) -> None:
        """It reads every file that begins with `stem`, whose name must cover the code and the data.

        `check` runs before each write, and raises an error if those have changed since.
        """
        self._records: dict[str, bytes] = {}
        self._unwritten: list[bytes] = []
        self._check, self._written_at = check, time.monotonic()
        self._path = stem and stem.with_name(f"{stem.name}.{secrets.token_hex(4)}{SUFFIX}")
        for path in _files_of(stem) if stem else ():
            with suppress(OSError):
                self._read(path.read_bytes())

    def get(self, key: str) -> Packed | None:
        return Packed(self._records[key]) if key in self._records else None

    def __setitem__(self, key: str, counts: Packed) -> None:
        self._records[key] = record = counts.record
        if self._path:
            checksum = zlib.crc32(key.encode() + record)
            self._unwritten += [_HEAD.pack(key.encode(), len(record), checksum), record]
        if time.monotonic() > self._written_at + BETWEEN_WRITES:
            self.write()

    def write(self) -> None:
        """A journal only saves time, so one that cannot be written is no reason to stop."""
        if self._path and self._unwritten:
            self._check()
            try:
                self._path.parent.mkdir(parents=True, exist_ok=True)
                with self._path.open("ab") as file:
                    file.write(b"".join(self._unwritten))
            except OSError:
                self._path = None
        self._unwritten, self._written_at = [], time.monotonic()

    def _read(self, content: bytes) -> None:
        start = 0
        while start + _HEAD.size <= len(content):
            key, length, checksum = _HEAD.unpack_from(content, start)
            start += _HEAD.size + length
            record = content[start - length : start]
            if zlib.crc32(key + record) != checksum or not length:
                return
            self._records[key.decode()] = record


def remove_journals(stem: Path) -> None:
    for path in _files_of(stem):
        path.unlink()


def _files_of(stem: Path) -> list[Path]:
    return sorted(stem.parent.glob(f"{stem.name}.*{SUFFIX}"))


def _encoded(found: CellCounts) -> bytes:
    """A line of JSON, and then the histograms, which are too large for that to be quick."""
    histograms = found.counts.histograms
    head = found._replace(counts=replace(found.counts, histograms={})).as_json()
    head["bins"] = {name: values.shape[1] for name, values in histograms.items()}
    table = np.hstack([*histograms.values()]).astype("<i8", copy=False)
    # Each cell differs little from the one before, so only the steps that are not zero are kept.
    steps = np.diff(table, axis=0, prepend=0)
    places = np.flatnonzero(steps)
    pairs = np.concatenate([places, steps.take(places)]).astype("<i8", copy=False)
    return zlib.compress(json.dumps(head).encode() + b"\n" + pairs.tobytes(), level=1)


def _decoded(record: bytes) -> CellCounts:
    line, _, pairs = zlib.decompress(record).partition(b"\n")
    head = json.loads(line)
    found, bins = CellCounts.from_json(head), head["bins"]
    places, steps = np.frombuffer(pairs, "<i8").reshape(2, -1)
    table = np.zeros((len(found.keys), sum(bins.values())), np.int64)
    table.put(places, steps)
    histograms = np.split(table.cumsum(axis=0), np.cumsum([*bins.values()])[:-1], axis=1)
    counts = replace(found.counts, histograms=dict(zip(bins, histograms, strict=True)))
    return found._replace(counts=counts)
