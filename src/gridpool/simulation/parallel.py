"""Deals blocks of replicates out to joblib's workers."""

from collections.abc import Sequence

from gridpool.simulation.counts import Counts
from gridpool.simulation.engine import Experiment, run

#: Pieces for each worker, so that all finish at about the same time.
_PIECES_PER_WORKER = 16


def run_all(work: Sequence[tuple[Experiment, range]], workers: int = 1) -> list[Counts]:
    """The counts of each experiment's blocks, the same for any number of workers."""
    if workers == 1 or sum(len(blocks) for _, blocks in work) <= 1:
        return [run(experiment, blocks) for experiment, blocks in work]

    from joblib import Parallel, delayed, parallel_config

    size = max(1, sum(len(blocks) for _, blocks in work) // (workers * _PIECES_PER_WORKER))
    pieces = [
        (index, blocks[start : start + size])
        for index, (_, blocks) in enumerate(work)
        for start in range(0, len(blocks), size)
    ]
    totals: dict[int, Counts] = {}
    with parallel_config("loky", n_jobs=workers, inner_max_num_threads=1):
        results = Parallel(return_as="generator")(
            delayed(run)(work[index][0], blocks) for index, blocks in pieces
        )
        for counts, (index, _) in zip(results, pieces, strict=True):
            totals[index] = totals[index] + counts if index in totals else counts
    return list(totals.values())
