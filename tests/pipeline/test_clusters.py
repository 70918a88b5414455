import csv
import json
import os
import re
import runpy
import shlex
import signal
import subprocess
import sys
import time
import tomllib
from pathlib import Path
from unittest import mock

import pytest
from conftest import ROOT, TINY, Project
from in_process import run, tables

from gridpool import load
from gridpool.errors import InputError
from gridpool.pipeline.executors import (
    ask,
    may_pass,
    partition_minutes,
    pbs_standing,
    slurm_standings,
)
from gridpool.pipeline.launching import PROFILES, snakemake_options
from gridpool.pipeline.resources import MAX_THREADS, Resources

STUDY = f"""
replicates: 80
replicates_per_job: 40
grid: {{n: 53, L: [2, 3], p: 0.4, K: 5}}
decoders: [paper, "{ROOT}/examples/own-model/my_model.py:Votes"]
"""
QUICKLY = ["--seconds-between-status-checks", "1", "--latency-wait", "2"]
#: Three jobs under gridpool's executors, which the imitated site only pretends to run.
SNAKEFILE = """
from gridpool.pipeline import executors

rule all:
    input: expand("{n}.out", n=range(3))

rule work:
    output: "{n}.out"
    threads: 2
    resources:
        mem_mb=lambda wildcards, attempt: 500 * 2**attempt,
        runtime=lambda wildcards, attempt: 10 * 2**attempt,
    shell: "touch {output}"

executors.fit_to_executor(workflow)
"""
FIRST, DOUBLED = (1000, 20), (2000, 40)
ALWAYS = 10**6
COMMANDS = "sbatch squeue sacct sinfo scancel scontrol sacctmgr sshare qsub qstat qdel"

SLURM_CAP = """sbatch: error: QOSMaxSubmitJobPerUserLimit
sbatch: error: Batch job submission failed: Job violates accounting/QOS policy (job submit limit, \
user's size and/or time limits)"""
SLURM_TOO_LONG = SLURM_CAP.replace("MaxSubmitJobPerUser", "MaxWallDurationPerJob")
PBS_CAP = "qsub: would exceed queue generic's per-user limit"
PBS_TOO_LONG = "qsub: Job violates queue and/or server resource limits"
FINISHED = "qstat: 7.server Job has finished, use -x or -H to obtain historical job information"
SERVER_DOWN = "Connection refused\nqstat: cannot connect to server server (errno=15010)"


def install(folder, **scripts):
    """Make commands of these scripts, and return their folder."""
    folder.mkdir(exist_ok=True)
    for name, text in scripts.items():
        (folder / name).write_text(text)
        (folder / name).chmod(0o755)
    return str(folder)


class Cluster:
    """A project beside an imitated scheduler, whose faults imitated_site.py explains."""

    def __init__(self, project, patience=6, **faults):
        """The run gives up after an outage of `patience` status checks."""
        self.project = project
        project.write(f"{SNAKEFILE}executors._LONG_PATIENCE = {patience}\n", "Snakefile")
        project.write(json.dumps(faults), "faults.json")
        python = shlex.join(
            [sys.executable, "-IS", str(Path(__file__).with_name("imitated_site.py"))]
        )
        scripts = {name: f'#!/bin/sh\nexec {python} {name} "$@"\n' for name in COMMANDS.split()}
        folder = install(project.folder / "site commands", **scripts)
        project.env["PATH"] = f"{folder}{os.pathsep}{project.env['PATH']}"

    def run(self, profile="slurm", *words, fails=False):
        command = ["snakemake", "--profile", PROFILES[profile], *QUICKLY, *words]
        printed = self.project.call(*command, fails=fails)
        assert fails or len(list(self.project.folder.glob("*.out"))) == 3
        return printed

    def run_study(self, profile, *words, fails=False):
        command = ["gridpool", "run", "study.yaml", "--profile", profile, "--", "tables"]
        return self.project.call(*command, *QUICKLY, *words, fails=fails)

    @property
    def records(self):
        return json.loads((self.project.folder / "records.json").read_text())

    @property
    def accepted(self):
        """The memory and the minutes of each job, in the order of submission."""
        return [(job["memory"], job["minutes"]) for job in self.records["jobs"]]

    @property
    def cancelled(self):
        return [job["id"] for job in self.records["jobs"] if job.get("is_cancelled")]


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Makes the given scripts this process's only commands, in an empty working folder."""
    monkeypatch.chdir(tmp_path)
    options_for(None)  # which loads Snakemake's plugins, while they can still find their tools
    return lambda **scripts: monkeypatch.setenv("PATH", install(tmp_path / "bin", **scripts))


def qstat_saying(current, historical=""):
    answers = [
        f"echo {shlex.quote(text)}" + (" >&2; exit 1" if "qstat:" in text else "")
        for text in (historical, current)
    ]
    return '#!/bin/sh\nif [ "$1" = -x ]; then {}; else {}; fi\n'.format(*answers)


def record(state, exit_status=None):
    lines = ["Job Id: 7.server", "    Job_Name = snakejob", f"    job_state = {state}"]
    if exit_status is not None:
        lines.append(f"    Exit_status = {exit_status}")
    return "\n".join(lines)


def options_for(profile, *passed_on):
    return snakemake_options(ROOT / "config" / "paper.yaml", [], profile, passed_on)


def saying(text):
    """A command that prints this, or fails if it is None."""
    return "#!/bin/sh\n" + (
        "echo down >&2; exit 1" if text is None else f"echo {shlex.quote(text)}"
    )


@pytest.fixture
def started(monkeypatch):
    """The options with which Snakemake would have been started."""
    found = []
    monkeypatch.setattr(os, "environ", os.environ.copy())
    monkeypatch.setattr("gc.disable", lambda: None)
    monkeypatch.setattr("snakemake.cli.args_to_api", lambda one, parser: found.append(one) or True)
    return found


@pytest.fixture
def local_tables(here):
    here(STUDY.replace("replicates_per_job: 40", ""))
    run()
    return tables()


@pytest.mark.parametrize(
    ("queue", "accounts", "state"),
    [
        *((f"7|{state} (None)", None, "queued") for state in ("RUNNING", "COMPLETING", "REQUEUED")),
        *(
            (queue, accounts, "failed")
            for state in ("CANCELLED", "PREEMPTED", "TIMEOUT", "OUT_OF_MEMORY", "NODE_FAIL")
            for queue, accounts in ((f"7|{state} (None)", None), ("", f"7|{state}"))
        ),
        (None, "7|CANCELLED by 1000", "failed"),
        ("CLUSTER: a\n7|COMPLETED (None)", None, "done"),
        (None, "7|COMPLETED", "done"),
        ("7|PENDING (BeginTime)", "7|PREEMPTED", "queued"),  # requeued
        ("7|PENDING (QOSMaxJobsPerUserLimit)", "", "queued"),
        ("7|PENDING (JobHeldUser)", "", "queued"),
        ("7|PENDING (launch failed requeued held)", "", "held"),
        ("7|PENDING (PartitionTimeLimit)", "", "barred"),
        ("7|PENDING (QOSMaxCpuPerJobLimit)", "", "barred"),
        ("", "7|RUNNING", "gone"),  # accounting has missed its end
        ("", "", "gone"),
        ("77|RUNNING (None)", None, "gone"),
        (None, "7|RUNNING", "queued"),
        (None, "", "unknown"),
        (None, None, "unknown"),
    ],
)
def test_slurms_queue_decides_and_accounting_fills_the_gaps(site, queue, accounts, state):
    site(squeue=saying(queue), sacct=saying(accounts))
    assert slurm_standings(["7"], [])["7"].state == state


@pytest.mark.parametrize(
    ("current", "historical", "state"),
    [
        *((record(state), "", "queued") for state in "QRHSWTE"),
        (FINISHED, record("M"), "queued"),  # moved to another server
        (FINISHED, record("F", 0), "done"),
        (FINISHED, record("F", 271), "failed"),
        (FINISHED, record("F", -29), "failed"),
        (FINISHED, record("F"), "failed"),  # deleted while queued
        (record("H") + "\n    comment = job held, too many failed attempts to run", "", "held"),
        (record("Q") + "\n    comment = Can Never Run: Insufficient amount", "", "barred"),
        ("qstat: Unknown Job Id 7.server", "", "gone"),
        (SERVER_DOWN, "", "unknown"),
        (FINISHED, SERVER_DOWN, "unknown"),
        ("", "", "unknown"),
    ],
)
def test_a_pbs_job_stands_as_qstat_says(site, current, historical, state):
    site(qstat=qstat_saying(current, historical))
    assert pbs_standing("7.server").state == state


def test_a_command_that_is_missing_or_hangs_has_failed(site, monkeypatch):
    site(qstat="#!/bin/sh\nexec /bin/sleep 60\n")
    assert ask("squeue").returncode
    monkeypatch.setattr(
        "gridpool.pipeline.executors.run",
        lambda command, **options: subprocess.run(command, **options | {"timeout": 0.1}),
    )
    assert "timed out" in pbs_standing("7.server").words


@pytest.mark.parametrize(
    ("limits", "minutes"),
    [
        ("30:00", 30),
        ("4:00:00", 240),
        ("2-01:30:00\n10:00", 2970),
        ("infinite\n10:00", None),
        (None, None),
    ],
)
def test_a_partitions_time_is_read_as_sinfo_writes_it(site, limits, minutes):
    site(sinfo=saying(limits))
    assert partition_minutes([]) == minutes


def test_caps_and_outages_are_told_from_refusals_of_the_job_itself():
    passing = [SLURM_CAP, PBS_CAP, SERVER_DOWN, "AssocGrpSubmitJobsLimit", "at most 50 jobs"]
    passing += ["Unable to contact slurm controller", "Resource temporarily unavailable"]
    lasting = [SLURM_TOO_LONG, PBS_TOO_LONG, "job_submit: name an account, or contact us"]
    lasting += ["Batch job submission failed: Requested node configuration is not available"]
    assert all(map(may_pass, passing)) and not any(map(may_pass, lasting))


def test_typed_resources_are_added_to_those_of_the_profile(tmp_path):
    (tmp_path / "config.yaml").write_text(
        "default-resources: {slurm_account: lab, slurm_partition: main}\n"
        "set-resources: {a: {runtime: 5, qos: low}, b: {runtime: 6}}\nset-threads: {a: 2}"
    )
    typed = (
        "--default-resources slurm_partition=short --set-resources a:runtime=7 --set-threads b=3"
    )
    options = options_for(str(tmp_path), *typed.split())
    assert {"slurm_account=lab", "slurm_partition=short"} <= {*options.default_resources.args}
    by_rule = {rule: sorted(resources.args) for rule, resources in options.set_resources.items()}
    assert by_rule == {"a": ["qos=low", "runtime=7"], "b": ["runtime=6"]}
    assert options.set_threads.keys() == {"a", "b"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "faults", "cause"),
    [
        ("slurm", {"fates": ["CANCELLED by 1000"], "down": {"squeue": ALWAYS}}, "by 1000"),
        ("slurm", {"fates": ["PREEMPTED"], "down": {"sacct": ALWAYS}}, "PREEMPTED"),
        ("slurm", {"fates": ["TIMEOUT"], "down": {"sacct": 2, "squeue": 2}}, "TIMEOUT"),
        ("slurm", {"fates": ["NODE_FAIL"], "forgets": ["squeue"]}, "NODE_FAIL"),
        ("slurm", {"fates": ["FAILED"], "forgets": ["squeue", "sacct"]}, "without its results"),
        ("slurm", {"fates": ["PENDING (launch failed requeued held)"]}, "requeued held"),
        ("cluster-generic", {"fates": ["FAILED"], "down": {"qstat": 2}}, "Exit_status = 271"),
        ("cluster-generic", {"fates": ["FAILED"], "forgets": ["qstat"]}, "without its results"),
    ],
)
def test_a_job_that_ends_badly_is_tried_again_with_more(project, profile, faults, cause):
    cluster = Cluster(project, **faults)
    assert cause in cluster.run(profile)
    assert cluster.accepted == [FIRST, FIRST, FIRST, DOUBLED]
    assert cluster.cancelled == (["1"] if "held" in cause else [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "faults"),
    [
        ("slurm", {"down": dict.fromkeys(["squeue", "sacct", "sacctmgr", "sshare"], ALWAYS)}),
        ("slurm", {"down": {"sbatch": 5, "sinfo": 2}}),
        ("slurm", {"cap": 1, "when_full": SLURM_CAP}),
        ("slurm", {"cap": 2, "when_full": "sbatch: error: not now"}),
        ("slurm", {"largest_array": 0}),
        ("cluster-generic", {"cap": 1, "when_full": PBS_CAP}),
        ("cluster-generic", {"down": {"qsub": 5}}),
    ],
)
def test_an_outage_or_a_cap_costs_no_attempt(project, profile, faults):
    cluster = Cluster(project, patience=30, **faults)
    cluster.run(profile, "--retries", "0")
    assert cluster.accepted == [FIRST] * 3


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "faults", "minutes"),
    [
        ("slurm", {"partition_time": "30:00"}, [30]),
        ("slurm", {"most_minutes": 30, "when_long": SLURM_TOO_LONG}, [20]),
        ("slurm", {"most_minutes": 30}, [40, 20]),  # accepted, but never started
        ("cluster-generic", {"most_minutes": 30, "when_long": PBS_TOO_LONG}, [20]),
    ],
)
def test_a_retry_asks_for_no_more_time_than_the_site_allows(project, profile, faults, minutes):
    cluster = Cluster(project, fates=["TIMEOUT"], **faults)
    cluster.run(profile, "--retries", "1")
    assert cluster.accepted[3:] == [(2000, one) for one in minutes]
    assert cluster.cancelled == ["4"] * (len(minutes) - 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        ({"cap": 0, "when_full": SLURM_CAP}, "QOSMaxSubmitJobPerUserLimit"),
        ({"most_minutes": 5}, "QOSMaxWallDurationPerJobLimit"),
        ({"fates": ["RUNNING"], "down": {"squeue": ALWAYS, "sacct": ALWAYS}}, "squeue failed"),
    ],
)
def test_a_run_that_cannot_go_on_says_why_and_leaves_no_job(project, faults, cause):
    cluster = Cluster(project, **faults)
    assert cause in cluster.run(fails=True).partition("WorkflowError")[2]
    assert set(cluster.accepted) <= {FIRST}
    assert all(job["fate"] == "COMPLETED" or job["is_cancelled"] for job in cluster.records["jobs"])


@pytest.mark.slow
def test_a_job_that_was_queued_by_an_sbatch_that_timed_out_is_cancelled(project):
    cluster = Cluster(project, fates=["RUNNING"], times_out=["1"])
    cluster.run()
    assert cluster.accepted == [FIRST] * 4 and cluster.cancelled == ["1"]


@pytest.mark.slow
@pytest.mark.parametrize("faults", [{"needs": ["--mem-per-cpu", "-A lab"]}, {}])
def test_memory_by_the_cpu_keeps_the_estimate_and_its_doubling(project, faults):
    cluster = Cluster(project, fates=["OUT_OF_MEMORY"], **faults)
    project.env |= {} if faults else {"GRIDPOOL_MEM_PER_CPU": "1"}
    cluster.run("slurm", "--default-resources", "slurm_account=lab")
    assert cluster.accepted == [(500, 20)] * 3 + [(1000, 40)]


@pytest.mark.slow
@pytest.mark.parametrize("profile", PROFILES)
def test_an_interrupted_run_cancels_its_jobs_however_slow_the_scheduler(project, profile):
    cluster = Cluster(project, fates=["RUNNING"] * 3, slow={"squeue": 2, "qstat": 1, "qdel": 3})
    with project.start("snakemake", "--profile", PROFILES[profile], *QUICKLY) as running:
        project.wait_for("being-slow", running)  # so the jobs are being checked
        running.send_signal(signal.SIGINT)
        running.wait(timeout=60)
    assert cluster.cancelled == ["1", "2", "3"]


@pytest.mark.slow
def test_another_scheduler_is_followed_by_its_own_command_or_with_a_warning(project):
    cluster = Cluster(project, runs_jobs=True)
    submit = ["--cluster-generic-submit-cmd", "qsub -l mem=1mb -l walltime=1:00"]
    assert "no status command" in cluster.run("cluster-generic", *submit)
    status = ["--cluster-generic-status-cmd", "echo success #"]
    assert "no status command" not in cluster.run("cluster-generic", *submit, *status, "-R", "work")
    assert "qstat" not in cluster.records["calls"]


@pytest.mark.slow
def test_pbs_gives_the_local_tables_and_is_told_no_secret(project, local_tables):
    project.private_checkout()  # whose path has a space, like the working folder's
    project.write("raise SystemExit('not the standard library')", "random.py")
    project.write(STUDY)
    project.env["TOKEN"] = "a-secret"
    cluster = Cluster(project, runs_jobs=True, fates=["FAILED"], down={"qstat": 1})
    printed = cluster.run_study("cluster-generic")
    assert printed.count("qstat failed") == 1
    assert re.search(r"failed.* results/study/logs/.*Exit_status = 271", printed)
    assert project.tables() == local_tables
    told = json.dumps(cluster.records)
    assert "checkout/src" in told and " -V " not in told and "a-secret" not in told


@pytest.mark.slow
def test_a_sweep_of_many_small_settings_makes_few_jobs_for_slurm(project):
    project.write(
        "replicates: 100\nshard_by: [p, K]\n"
        "grid: {n: 7, L: 3, p: {from: 0.001, to: 0.2, step: 0.001}, K: {from: 2, to: 101}}"
    )
    printed = Cluster(project).run_study("slurm", "--dry-run")
    assert "20,000 cells" in printed
    assert int(re.search(r"That makes ([\d,]+) jobs", printed)[1].replace(",", "")) <= 200


@pytest.mark.slow
def test_a_run_within_a_slurm_job_keeps_the_sites_settings_and_names_a_refusal(project):
    project.write(TINY)
    project.env |= {"SLURM_JOB_ID": "77", "SLURM_CONF": "site.conf", "SLURM_MEM_PER_NODE": "1"}
    cluster = Cluster(project, runs_jobs=True, needs=["-A lab"])
    assert "this site needs -A lab" in cluster.run_study("slurm", fails=True)
    cluster.run_study("slurm", "--default-resources", "slurm_account=lab")
    assert {tuple(job["variables"]) for job in cluster.records["jobs"]} == {("SLURM_CONF",)}
    assert "rates.csv" in project.tables()


@pytest.mark.parametrize("words", ["--slurm-array-jobs all", "--slurm-array-j=all"])
@pytest.mark.parametrize("start", ["--profile slurm --", "-- --executor slurm"])
def test_job_arrays_are_refused(cli, started, start, words):
    assert "--slurm-array-jobs" in cli(f"run {start} {words}", fails=True) and not started


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        ("config.yaml", "slurm-array-jobs: all", "job arrays"),
        ("profile.v9+.yaml", "slurm-array-jobs: all", "job arrays"),
        ("config.yaml", "jobs: [", "parse config file"),
        ("config.yaml", "", "key: value"),
        ("notes.txt", "", "with a config.yaml"),
    ],
)
def test_a_bad_profile_is_refused(tmp_path, file, text, message):
    (tmp_path / file).write_text(text)
    with pytest.raises(InputError, match=message):
        options_for(str(tmp_path))


@pytest.mark.slow
def test_a_profile_is_found_and_checked_however_it_is_named(project):
    folder = project.folder / "config" / "snakemake" / "site"
    folder.mkdir(parents=True)
    (folder / "config.yaml").write_text("executor: slurm\nslurm-array-jobs: all")
    project.env["XDG_CONFIG_HOME"] = str(project.folder / "config")
    assert "job arrays" in project.call("gridpool", "run", "--profile", "site", fails=True)
    assert "job arrays" in project.call("gridpool", "run", "--", "--profile", folder, fails=True)
    project.env["SNAKEMAKE_PROFILE"] = str(folder)
    assert "job arrays" in project.call("gridpool", "run", fails=True)


def test_a_run_takes_only_the_cores_that_it_may_use(cli, started, monkeypatch):
    """joblib reads this variable beside the affinity and a container's quota."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    cli("run")
    assert started[0].cores == 1


def test_a_run_needs_a_working_folder_that_it_can_write_to_but_no_home(
    cli, started, tmp_path, monkeypatch
):
    monkeypatch.setenv("HOME", str(tmp_path / "missing"))
    monkeypatch.delenv("MPLCONFIGDIR", raising=False)
    (tmp_path / ".snakemake").touch()
    assert ".snakemake: cannot be written" in cli("run", fails=True)
    (tmp_path / ".snakemake").unlink()
    cli("run")
    assert os.environ["MPLCONFIGDIR"].startswith(str(tmp_path / ".snakemake"))


def test_snakemakes_own_spellings_are_understood_and_a_wrong_one_gets_one_line(cli, started):
    cli("run --config seed=1 -- tables -C seed=2 name=b -j3")
    (options,) = started
    assert options.config[1:] == ["seed=1", "seed=2", "name=b"] and options.cores is None
    assert "before `--`" in cli("run -- --configfile a.yaml", fails=True)
    (line,) = cli("run -- --no-such-flag", fails=True).splitlines()
    assert "--no-such-flag" in line


def test_only_the_tested_minor_versions_of_snakemake_and_its_plugins_are_allowed():
    wanted = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pins = (ROOT / "constraints.txt").read_text()
    for requirement in (one for one in wanted if one.startswith("snakemake")):
        name = re.match(r"[a-z-]+", requirement)[0]
        major, minor = re.search(rf"(?m)^{name}==(\d+)\.(\d+)", pins).groups()
        assert requirement.endswith(f",<{major}.{int(minor) + 1}")


def wait_until(is_so, running):
    deadline = time.monotonic() + 120
    while not is_so():
        assert running.poll() is None and time.monotonic() < deadline
        time.sleep(0.3)


@pytest.mark.slurm
def test_slurm_gives_the_local_tables_through_a_cap_a_cancellation_and_an_outage(
    tmp_path, local_tables
):
    project = Project(tmp_path / "slurm")
    project.write(STUDY)
    log = project.folder / "printed"

    def queued(states):
        return project.call("squeue", "--noheader", "--format=%i", f"--states={states}").split()

    # Until the partition is up, the first job stays queued, and the cap refuses the others.
    project.call("sacctmgr", "-i", "modify", "qos", "normal", "set", "MaxSubmitJobsPerUser=1")
    project.call("scontrol", "update", "PartitionName=main", "State=DOWN")
    command = ["gridpool", "run", "study.yaml", "--profile", "slurm", "--", *QUICKLY]
    command += [
        "--set-threads",
        "simulate_shard=2",
        "--set-resources",
        "aggregate_rates:runtime=99",
    ]
    with log.open("w") as file, project.start(*command, stdout=file, stderr=file) as running:
        wait_until(lambda: "QOSMaxSubmitJobPerUserLimit" in log.read_text(), running)
        (cancelled,) = queued("PENDING")
        project.call("scancel", cancelled)
        project.call("scontrol", "update", "PartitionName=main", "State=UP")

        wait_until(lambda: queued("RUNNING"), running)
        project.call("sacctmgr", "-i", "shutdown")
        wait_until(lambda: ask("sacct").returncode, running)
        wait_until(lambda: len(queued("COMPLETED")) >= 2, running)
        subprocess.run(["slurmdbd"], check=True)
        assert running.wait(timeout=200) == 0, log.read_text()

    assert project.tables() == local_tables
    results = load(project.folder / "results" / "study")
    assert {path.stem for path in results.folder.glob("figures/*.png")} == {*results.figure_names}
    assert f"Job {cancelled} ended: CANCELLED" in log.read_text()

    # Only the cancelled job ran twice, and no job asked for more than the partition's 20 minutes.
    listing = project.call(
        "squeue", "--states=all", "--noheader", "--sort=i", "--format=%T %k %C %l"
    )
    first, *others = (line.split() for line in listing.splitlines())
    assert first[0] == "CANCELLED" and {job[0] for job in others} == {"COMPLETED"}
    assert len({job[1] for job in others}) == len(others)
    assert {job[2] for job in others if "simulate_shard" in job[1]} == {"2"}
    assert max(int(job[3].removesuffix(":00")) for job in others) == 20


@pytest.mark.slurm
def test_slurm_requeues_a_job_and_bars_a_retry_that_is_too_long(tmp_path):
    project = Project(tmp_path / "slurm")
    fail_once = "touch started; until [ -e go ]; do sleep 0.2; done; mkdir lost && exit 1; touch"
    one_short_job = SNAKEFILE.replace("range(3)", "[0]").replace("10 *", "4 *")
    project.write(one_short_job.replace("touch", fail_once), "Snakefile")
    project.call("sacctmgr", "-i", "modify", "qos", "normal", "set", "MaxWall=10")
    ours = ["squeue", "--noheader", "--format=%i"]
    with project.start("snakemake", "--profile", PROFILES["slurm"], *QUICKLY) as running:
        project.wait_for("started", running)
        first = int(project.call(*ours))
        project.call("scontrol", "requeue", first)
        wait_until(lambda: project.call(*ours, "--states=PENDING"), running)
        time.sleep(2)  # for a check that finds it so
        project.call("scontrol", "update", f"JobId={first}", "StartTime=now")
        project.write("", "go")
        assert running.wait(timeout=200) == 0

    # The retry could never start, and gave way to one with the earlier time.
    jobs = [str(first + later) for later in range(3)]
    limits = project.call("squeue", "-h", "-tall", "-Si", "--format=%l", f"-j{','.join(jobs)}")
    assert limits.split() == ["8:00", "16:00", "8:00"]

    # Where squeue cannot be asked, accounting tells how they ended.
    blind = install(tmp_path / "bin", squeue=saying(None)) + os.pathsep + os.environ["PATH"]
    time.sleep(5)  # for slurmctld to tell slurmdbd
    with mock.patch.dict(os.environ, PATH=blind):
        standings = slurm_standings(jobs, [])
    assert [standings[job].words for job in jobs] == ["FAILED", "CANCELLED by 0", "COMPLETED"]


def requests_of(graph, rule):
    steps = graph.of_rule(rule)
    return list(map(Resources(graph).of, steps))


def test_resources_follow_the_size_of_the_shard(graph_from):
    study = "grid: {n: %s, L: {from: 2, to: 14}}\nreplicates: %s"
    primes = "{from: 3, to: 47, primes: true}"
    light, long, wide = (
        requests_of(graph_from(study % sizes), "simulate_shard")[0]
        for sizes in ((primes, 200), (primes, "1e8"), (2999, 200))
    )
    assert (light.threads, long.threads) == (1, MAX_THREADS)
    assert long.minutes(8, 1) > 10 * light.minutes(1, 1)
    assert long.mem_mb(1, 1) == light.mem_mb(1, 1) < wide.mem_mb(1, 1) < wide.mem_mb(2, 1)


@pytest.mark.slow
def test_requests_cover_the_measured_peaks(graph_from, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    benchmark = runpy.run_path(str(ROOT / "benchmarks" / "memory.py"))
    graphs = {name: graph_from(case.study) for name, case in benchmark["CASES"].items()}
    rows = list(csv.DictReader(benchmark["PEAKS"].read_text().splitlines()))
    assert {row["study"] for row in rows} == graphs.keys()
    for row in rows:
        requests = requests_of(graphs[row["study"]], row["rule"])
        smallest = min(request.mem_mb(int(row["threads"]), 1) for request in requests)
        assert smallest >= benchmark["MARGIN"] * int(row["peak"]), row
