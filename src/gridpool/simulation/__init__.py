"""Seeded, parallel simulation: tasks, the loop, and its counts. It writes no files."""


def usable_cores() -> int:
    """The machine's cores, or fewer under `taskset`, a scheduler or a container's CPU quota."""
    from joblib import cpu_count  # which loads NumPy

    return int(cpu_count())
