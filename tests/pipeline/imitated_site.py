"""The commands of an imitated SLURM and PBS Pro: `imitated_site.py COMMAND ARGUMENTS`.

A job does its work as it is submitted, and is listed as queued for a second after that. The site
keeps records.json in the working folder, and takes these keys from faults.json there.

runs_jobs        Run the jobs. Otherwise only their output is made.
fates            How the first jobs stand after that second, in SLURM's words. They do no work.
down             For each command, how many of its first calls fail.
slow             For each command, how many seconds it takes.
forgets          The commands that know nothing of a job that has ended.
times_out        The jobs that are queued although their submission fails.
needs            Words without which a submission is refused.
cap, when_full   The most jobs that may be queued, and the refusal of another.
most_minutes     The longest job. One that is longer is refused with `when_long`, or never starts.
partition_time, largest_array   What sinfo and scontrol say.
"""

import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

FAULTS, RECORDS = Path("faults.json"), Path("records.json")


def state_of(job):
    if job["is_cancelled"]:
        return "CANCELLED"
    return "PENDING" if time.time() < job["since"] + 1 else job["fate"]


def has_ended(job):
    return not state_of(job).startswith(("PENDING", "RUNNING"))


def submit(command, words, faults, jobs):
    flags = " ".join(words[:-1])
    script = (
        words[-1].removeprefix("--wrap=") if command == "sbatch" else Path(words[-1]).read_text()
    )
    minutes = int(re.search(r"(?: -t |walltime=)(\d+)", flags)[1])
    is_too_long = minutes > faults.get("most_minutes", minutes)
    for needed in faults.get("needs", []):
        if needed not in flags:
            sys.exit(f"{command}: error: this site needs {needed}")
    if is_too_long and "when_long" in faults:
        sys.exit(faults["when_long"])
    if sum(not has_ended(job) for job in jobs) >= faults.get("cap", 1000):
        sys.exit(faults["when_full"])

    fate = dict(enumerate(faults.get("fates", []))).get(len(jobs), "COMPLETED")
    if is_too_long:
        fate = "PENDING (QOSMaxWallDurationPerJobLimit)"
    elif fate == "COMPLETED" and faults.get("runs_jobs"):
        # PBS starts a job elsewhere, and with next to no environment.
        place = {"cwd": "/", "env": {"PATH": os.defpath}} if command == "qsub" else {}
        done = subprocess.run(["sh", "-c", script], capture_output=True, **place)
        fate = "FAILED" if done.returncode else fate
    elif fate == "COMPLETED":
        Path(re.search(r"work:n=(\d)", script)[1] + ".out").touch()
    marker = re.search(r"touch '([^']*jobfailed[^']*)'", script)
    job = {
        "id": str(len(jobs) + 1),
        "memory": int(re.search(r"mem(?:-per-cpu)?[ =](\d+)", flags)[1]),
        "minutes": minutes,
        "told": f"{flags} {script}",
        "variables": [name for name in os.environ if name.startswith("SLURM_")],
        "fate": fate,
        "marker": marker[1] if marker and fate == "FAILED" else None,
        "since": time.time(),
        "is_cancelled": False,
    }
    jobs.append(job)
    if job["id"] in faults.get("times_out", []):
        sys.exit("sbatch: error: Socket timed out on send/recv operation")
    print(job["id"])


def answer(command, words, faults, jobs):
    known = [job for job in jobs if not (has_ended(job) and command in faults.get("forgets", []))]
    if command in ("sbatch", "qsub"):
        submit(command, words, faults, jobs)
    elif command in ("squeue", "sacct"):
        for job in known:
            print(f"{job['id']}|{state_of(job)}")
    elif command == "qstat":
        job = jobs[int(words[-1]) - 1]
        if job not in known:
            sys.exit(f"qstat: Unknown Job Id {job['id']}")
        if not has_ended(job):
            print("    job_state = R")
        elif "-x" not in words:
            sys.exit(f"qstat: {job['id']} Job has finished, use -x or -H")
        else:
            print(
                f"    job_state = F\n    Exit_status = {0 if job['fate'] == 'COMPLETED' else 271}"
            )
            if job["marker"]:  # which a shared file system may show late
                Path(job["marker"]).touch()
    elif command in ("scancel", "qdel"):
        for job in jobs:
            job["is_cancelled"] |= job["id"] in words
    elif command == "sinfo":
        print(faults.get("partition_time", "infinite") if "--format=%l" in words else "main*")


def main(command, *words):
    faults = json.loads(FAULTS.read_text()) if FAULTS.exists() else {}
    if command == "scontrol":  # jobs ask this too, and must not write the records
        print(f"MaxArraySize = {faults.get('largest_array', 1001)}")
        return
    if seconds := faults.get("slow", {}).get(command):
        Path("being-slow").touch()
        time.sleep(seconds)
    records = json.loads(RECORDS.read_text()) if RECORDS.exists() else {"jobs": [], "calls": []}
    records["calls"].append(command)
    try:
        if records["calls"].count(command) <= faults.get("down", {}).get(command, 0):
            sys.exit(f"{command}: error: cannot connect to the server")
        answer(command, words, faults, records["jobs"])
    finally:
        RECORDS.write_text(json.dumps(records))


if __name__ == "__main__":
    main(*sys.argv[1:])
