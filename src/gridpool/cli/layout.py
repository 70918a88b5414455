"""The command `layout`, which assigns samples to pools and wells."""

from pathlib import Path
from typing import Annotated

from typer import Option

from gridpool.cli import options
from gridpool.errors import require

#: A map is drawn for up to this many plates.
MOST_PLATES = 30


def layout(
    output: options.Output,
    n: Annotated[int | None, Option("--n", max=1_000_000, help="Samples in a grid's pool.")] = None,
    L: Annotated[int | None, Option("--L", help="A grid's pools for each sample.")] = None,
    plan: options.PlanFile = None,
    samples: Annotated[
        Path | None, Option(help="A list or table of ids. If left out, one batch is numbered.")
    ] = None,
    plate: Annotated[int, Option(help="Wells in a plate: 96 or 384.")] = 96,
    draws_map: Annotated[
        bool, Option("--map/--no-map", help="Draw the plates, as NAME.map.pdf beside the output.")
    ] = True,
    column: Annotated[str | None, Option(help="The ids' header, or column number.")] = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
) -> None:
    """Write a row for each transfer of a sample into a pool's well, and a plate map to print."""
    from gridpool.files.atomic import keeping_old
    from gridpool.files.export import check_output, write_table
    from gridpool.lab.layout import make_layout
    from gridpool.lab.plan.file import read_plan
    from gridpool.lab.samples import read_samples
    from gridpool.model import Grid

    sizes = [size for size in (n, L) if size is not None]
    require(len(sizes) == (0 if plan else 2), "Give either --plan, or both --n and --L.")
    design = read_plan(plan).design if plan else Grid(*sizes)
    ids = read_samples(samples, column, encoding, sheet=sheet) if samples else None
    rows = make_layout(design, ids, plate)
    check_output(output, [path for path in (samples, plan) if path])
    counts = {key: len({row[key] for row in rows}) for key in ("sample", "pool", "plate", "batch")}
    has_map = draws_map and counts["plate"] <= MOST_PLATES
    # Plates may have been filled from an old layout, so it is kept, and its map with it.
    plate_map = output.with_suffix(".map.pdf")
    with keeping_old(output, along=[plate_map]) as draft:
        write_table(draft, rows)
        if has_map:
            from gridpool.lab.plate_map import write_map  # Matplotlib is slow to import

            write_map(draft.with_name(plate_map.name), rows, plate, output.name)
    print(
        f"Wrote {output}. Samples: {counts['sample']:,}; pools: {counts['pool']:,}; "
        f"transfers: {len(rows):,}; plates: {counts['plate']:,}; batches: {counts['batch']:,}."
    )

    last = [row for row in rows if row["batch"] == counts["batch"]]
    last_pools, last_samples = (len({row[key] for row in last}) for key in ("pool", "sample"))
    if last_pools >= last_samples:
        print(
            f"The last batch takes {last_pools} pools for {last_samples} samples: "
            "testing those singly is no dearer."
        )
    elif plan and last_samples < design.n_items:
        print(f"The plan is for {design.n_items:,} samples. The last batch has {last_samples:,}.")

    if has_map:
        print(f"Wrote the plate map {plate_map}.")
    elif draws_map:
        print(f"No plate map was drawn, as there are more than {MOST_PLATES} plates.")
