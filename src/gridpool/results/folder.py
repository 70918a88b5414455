"""A study's results folder: the names of its files, and the reader of its provenance record."""

import json
from pathlib import Path
from typing import Any

from gridpool.errors import InputError, require
from gridpool.files.text import read_bytes, to_text

#: The version of all stored results: shards, manifests, tables and provenance.json.
FORMAT = 7

#: What each holds, in the order of the report.
TABLES = {
    "optimal": "The cheapest design in each setting, by each rule of selection.",
    "rates": "The error rates and the cost of every design that was tried.",
    "differences": "Each decoder's errors and cost less the reference's, with paired intervals.",
    "scenarios": "The error rates when the truth differs, and the decoder is not told.",
    "baselines": "The costs of Dorfman's and Mézard's schemes, and the entropy of p.",
    "league": "The Pareto front of each scheme, in cost and misses.",
    "claims": "The paper's claims, each with its criterion and its verdict.",
    "sensitivity": "The positives that were simulated and found at each Ct.",
    "classes": "The error rates within each risk class.",
}
PROVENANCE = "provenance.json"
SUMMARY = "summary.txt"
METHODS = "methods.md"
REPORT = "report.html"
COMPARISON = "comparison.png"
#: The counts behind sensitivity.csv, on their way from one job to the next.
BY_CT = ".by_ct.npz"

#: The folders of raw counts, with one file for each job.
SHARDS = ("shards", "baselines", "races", "searches", "scenarios")
#: Where searches keep their counts as they go.
JOURNALS = "searches/journals"
#: The manifests of the other jobs.
MANIFESTS = ".seals"
FIGURES = "figures"
CAPTIONS = "captions.md"
#: The copies of the data files that the study read.
INPUTS = "inputs"
HISTORY = "history"
SET_ASIDE = "set-aside"


def table_name(table: str) -> str:
    return f"tables/{table}.csv"


#: Every record has `format`, `study`, `fingerprint` and `versions`.
Provenance = dict[str, Any]

_MAX_MB = 50


def read_provenance(path: Path) -> Provenance:
    text = to_text(read_bytes(path, _MAX_MB), path)
    try:
        record = json.loads(text)
    except (ValueError, RecursionError):
        record = None
    if not (isinstance(record, dict) and isinstance(record.get("study"), dict)):
        raise InputError(f"{path}: not a provenance record, or a damaged one. Run the study again.")
    require(
        record.get("format") in range(1, FORMAT + 1),
        f"{path}: format {record.get('format')} is not one that this gridpool knows. Upgrade it.",
    )
    return record


def is_provenance(path: Path) -> bool:
    """Whether the file begins as one does. No study file has the key `format`."""
    with path.open("rb") as file:
        start = file.read(200).translate(None, b"\0\xef\xbb\xbf\xfe\xff \t\r\n")
    return start.startswith(b'{"format":') or path.name == "provenance.json"


def study_text(study: dict[str, Any]) -> str:
    """A recorded study as a study file. JSON has no infinity, so that was stored as text."""
    return json.dumps(study, ensure_ascii=False).replace('"inf"', "inf")
