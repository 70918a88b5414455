"""The names of the files in a study's results folder."""

#: The version of all stored results: shards, manifests, tables and provenance.json.
FORMAT = 6

TABLES = (
    "rates",
    "baselines",
    "optimal",
    "claims",
    "league",
    "sensitivity",
    "classes",
    "scenarios",
)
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
