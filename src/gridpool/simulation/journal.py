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
from pathlib import Path

import numpy as np

from gridpool.simulation.counts import CellCounts

SUFFIX = ".counts"
_HEAD = struct.Struct("<20sII")
#: Seconds between writes, and so about the most work that a kill can lose.
_BETWEEN_WRITES = 0.2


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
        for path in sorted(stem.parent.glob(f"{stem.name}.*{SUFFIX}")) if stem else ():
            with suppress(OSError):
                self._read(path.read_bytes())

    def get(self, key: str) -> CellCounts | None:
        return _decoded(self._records[key]) if key in self._records else None

    def __setitem__(self, key: str, counts: CellCounts) -> None:
        self._records[key] = record = _encoded(counts)
        if self._path:
            checksum = zlib.crc32(key.encode() + record)
            self._unwritten += [_HEAD.pack(key.encode(), len(record), checksum), record]
        if time.monotonic() > self._written_at + _BETWEEN_WRITES:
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


def _encoded(found: CellCounts) -> bytes:
    """A line of JSON, and then the histograms, which are too large for that to be quick."""
    histograms = found.counts.histograms
    head = found._replace(counts=replace(found.counts, histograms={})).as_json()
    head["bins"] = {name: values.shape[1] for name, values in histograms.items()}
    table = np.hstack([*histograms.values()]).astype("<i8", copy=False)
    # Each cell differs little from the one before, and zeros take no room.
    steps = np.diff(table, axis=0, prepend=0)
    return zlib.compress(json.dumps(head).encode() + b"\n" + steps.tobytes(), level=1)


def _decoded(record: bytes) -> CellCounts:
    line, _, steps = zlib.decompress(record).partition(b"\n")
    head = json.loads(line)
    found, bins = CellCounts.from_json(head), head["bins"]
    table = np.frombuffer(steps, "<i8").reshape(len(found.cells), sum(bins.values())).cumsum(axis=0)
    histograms = np.split(table, np.cumsum([*bins.values()])[:-1], axis=1)
    counts = replace(found.counts, histograms=dict(zip(bins, histograms, strict=True)))
    return found._replace(counts=counts)
