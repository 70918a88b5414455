"""A results folder holds no row, id or absolute path from the user's files."""

import base64
import binascii
import hashlib
import io
import json
import re
import shutil
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path

import pytest
from conftest import RELEASED
from in_process import run, tables

import gridpool
from gridpool.errors import InputError
from gridpool.pipeline.records import restore

pytestmark = pytest.mark.filterwarnings("ignore::gridpool.errors.InputWarning")

RESULTS = Path("results/study")
#: Every id, and every folder's name, has this in it.
SECRET = "Zq7secret"
CT_VALUES = [round(18 + (7 * row % 30) / 3, 2) for row in range(30)]
PATIENTS = "Sample Name,Ct,Amp Status\n" + "".join(
    f"{SECRET}{row},{ct},{'Amp' if row else 'Inconclusive'}\n" for row, ct in enumerate(CT_VALUES)
)
OWN = f"""
import warnings
from pathlib import Path

class Floor:
    excluded = ["{SECRET}1"]

    def __init__(self, table, folder, decimal, spare="%(data)s/spare.csv"):
        rows = Path(table).read_text() + Path("%(data)s/fixed.txt").read_text()
        print(rows, *Path(folder).iterdir())
        warnings.warn(rows)

    def decode(self, readings):
        return readings.suspects()
"""
BUILT_IN = """
replicates: 20
grid: {n: 5, L: 2, p: 0.4}
limits: {epsilon: 0.5, eta: 0.9}
loads: {kind: ct_file, path: "%(data)s/patients.csv", column: Ct, shift: [0, 1.1]}
schemes: [{kind: file, path: "%(data)s/pools.csv"}]
decoders: [comp]
certify: false
"""
WITH_OWN = BUILT_IN.replace(
    "[comp]",
    """[{kind: "%(data)s/mine.py:Floor", table: "%(data)s/rows.csv", folder: "%(data)s/each",
  decimal: "."}]""",
)


def pools(side):
    rows = (
        f"{SECRET}{item},{SECRET}{axis}{at}\n"
        for item in range(side * side)
        for axis, at in zip("rc", divmod(item, side), strict=True)
    )
    return "sample,pool\n" + "".join(rows)


@pytest.fixture
def data(here, monkeypatch):
    """Makes the user's files, and goes to a working folder beside them."""
    folder = Path(f"{SECRET}-data").absolute()
    files = {"patients.csv": PATIENTS, "pools.csv": pools(4), "mine.py": OWN % {"data": folder}}
    files |= dict.fromkeys(["rows.csv", "fixed.txt", f"each/{SECRET}.txt"], SECRET)
    for name, text in files.items():
        here(text, folder / name)
    for name in (".env", f"{SECRET}.txt"):
        here(SECRET, f"{SECRET}-work/{name}")
    monkeypatch.chdir(f"{SECRET}-work")
    return folder


def layers(content):
    """The bytes, and all that is packed within them by zip, zlib or base64, at any depth."""
    yield content
    inner = []
    if zipfile.is_zipfile(io.BytesIO(content)):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            inner += map(archive.read, archive.namelist())
    for start in re.finditer(rb"\x78[\x01\x5e\x9c\xda]|\x1f\x8b\x08", content):
        with suppress(zlib.error):
            inner.append(zlib.decompressobj(47).decompress(memoryview(content)[start.start() :]))
    for text in re.findall(rb"base64,((?:[\w+/=\s]|\\n)+)", content):
        with suppress(binascii.Error):
            inner.append(base64.b64decode(text.replace(b"\\n", b"")))
    for one in inner:
        yield from layers(one)


def files_with(texts, folder=RESULTS):
    sought = [text.encode(form) for text in texts for form in ("utf-8", "utf-16-be")]
    return sorted(
        str(path.relative_to(folder))
        for path in filter(Path.is_file, folder.rglob("*"))
        for content in [bytes(path.relative_to(folder)) + b" ".join(layers(path.read_bytes()))]
        if any(one in content for one in sought)
    )


def test_the_search_sees_through_packing(here):
    packed = base64.encodebytes(b"png" + zlib.compress(f"{SECRET} ".encode() * 99)).decode()
    here(json.dumps(f"<img src='data:image/png;base64,{packed}'>"), "results/study/a.html")
    assert files_with([SECRET]) == ["a.html"]


def test_no_byte_of_a_folder_with_its_logs_history_and_report_names_a_row_or_a_path(
    cli, data, here, project, tmp_path
):
    project.folder = Path.cwd()
    searched = WITH_OWN.replace("schemes: [", "schemes: [{kind: dorfman, n: {auto: true, to: 3}}, ")
    here(searched.replace("[0, 1.1]", "0").replace("certify: false", "") % {"data": data})
    run()
    here(WITH_OWN.replace("[0, 1.1]", "0") % {"data": data})
    (RESULTS / "summary.txt").write_text("edited")
    printed = project.call("gridpool", "run", "study.yaml", "--report")
    assert printed.count("left out 1 of") == 1
    cli(f"compare {RESULTS.absolute()}")

    for pattern in ("report.html", "logs/shards/*", "history/*", "set-aside/*", "*/journals/*"):
        assert any(RESULTS.glob(pattern)), pattern
    assert files_with([SECRET, str(tmp_path), str(Path(gridpool.__file__).parent)]) == []
    assert files_with([SECRET], Path(".snakemake/gridpool/results"))  # what the jobs printed
    methods = (RESULTS / "methods.md").read_text(encoding="utf-8")
    checksum = hashlib.sha256(PATIENTS.encode()).hexdigest()
    assert "`patients.csv`" in methods and checksum in methods


def test_a_failed_job_leaves_its_message_out_of_the_folder(data, here):
    failing = f"class D:\n def decode(s, r):\n  assert r.design.n_items < 30, '{SECRET}'\n"
    here(failing + "  return r.suspects()", "mine.py")
    here("replicates: 5\ngrid: {n: [5, 7], L: 2, p: 0.4, K: 5}\ndecoders: mine.py:D")
    with pytest.raises(SystemExit, match=SECRET):
        run()
    assert any(RESULTS.glob("logs/*")) and files_with([SECRET]) == []


def test_with_built_in_parts_it_runs_again_from_the_numbers_alone(cli, data, here, monkeypatch):
    here(BUILT_IN % {"data": data})
    run()
    first = tables()
    (extract,) = RESULTS.glob("inputs/*/patients.csv.json")
    assert [*json.loads(extract.read_text())["taken"].values()] == [sorted(CT_VALUES[1:])]
    shutil.copytree(RESULTS, data.parent / "received")
    monkeypatch.chdir(data.parent)
    for folder in Path().glob(f"{SECRET}-*"):
        shutil.rmtree(folder)

    for folder in ("received", RESULTS):
        run(restore(Path(folder)))
        assert tables() == first
    assert "Settings, code and versions are the same" in cli(f"compare received {RESULTS}")
    (extract,) = Path("received").glob("inputs/*/patients.csv.json")
    extract.write_text(extract.read_text().replace("19.0", "29.0"))
    with pytest.raises(InputError, match=r"read patients\.csv, which is missing or has changed"):
        restore(Path("received"))


def test_with_own_classes_it_runs_again_where_their_files_are_unchanged(data, here):
    here(WITH_OWN % {"data": data})
    run()
    first = tables()
    here((data / "mine.py").read_text() + "# a comment", data / "mine.py")
    run(restore(RESULTS), "name=again")
    assert tables("results/again") == first
    shutil.rmtree(".snakemake")
    with pytest.raises(InputError, match=r"read mine\.py, .*keep_inputs"):
        restore(RESULTS)


def test_files_of_one_name_in_two_folders_stay_apart(data, here):
    here(pools(5), data / "other" / "pools.csv")
    entries = [
        f'{{kind: file, path: "{data}/{at}/pools.csv", label: x{at}}}' for at in ("", "other")
    ]
    here(f"replicates: 5\ngrid: {{p: 0.4, K: 5}}\ncertify: false\nschemes: [{', '.join(entries)}]")
    run()
    shutil.rmtree(data)
    run(restore(RESULTS), "name=again")
    assert gridpool.load("results/again").rates["items"].tolist() == [16, 25]


def test_keep_inputs_copies_what_is_read_until_it_is_taken_back(data, here):
    here(WITH_OWN % {"data": data})
    run("study.yaml", "keep_inputs=true")
    copies = {path.name for path in RESULTS.glob("inputs/*/*") if path.suffix != ".json"}
    assert copies == {"patients.csv", "pools.csv", "rows.csv", "fixed.txt", "each"}
    first, said = tables(), run("study.yaml", "seed=1")
    (earlier,) = Path("results/.private/study").glob("*/history/*")
    assert files_with([SECRET]) == [] and str(earlier) in said
    shutil.rmtree(".snakemake")
    run(restore(earlier), "name=again")
    assert tables("results/again") == first


def test_the_copies_of_an_earlier_format_leave_with_the_results_that_need_them(here):
    folder = Path(shutil.copytree(RELEASED / "0e40fda" / "results" / "lists", "results/lists"))
    first, (copy,) = tables(folder), folder.glob("inputs/*/ct.csv")
    run(restore(folder), "replicates=5", "certify=false")
    (private,) = Path("results/.private/lists").iterdir()
    assert not copy.exists() and (private / copy.relative_to(folder)).is_file()
    assert first in [tables(entry) for entry in private.glob("history/*")]
    assert all(restore(entry).is_file() for entry in private.glob("history/*"))
