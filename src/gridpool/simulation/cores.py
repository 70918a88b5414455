"""The number of cores that this process may use."""


def usable_cores() -> int:
    """The machine's cores, or fewer under `taskset`, a scheduler or a container's CPU quota."""
    from joblib import cpu_count  # which loads NumPy

    return int(cpu_count())
