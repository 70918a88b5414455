"""The text that describes a pooling plan for the ideal assay."""

from collections.abc import Iterator

from gridpool.lab.plan.file import PlanContent


def ideal_lines(plan: PlanContent) -> Iterator[str]:
    n, L = plan["n"], plan["L"]
    if plan["feasible"]:
        yield f"Best design: n = {n}, L = {L} ({n * n:,} samples in {n * L:,} pools of {n})."
        yield (
            f"It misses {100 * plan['fn_rate']:.3g}% of positives, and calls "
            f"{100 * plan['fp_rate']:.3g}% of negatives positive, under the ideal assay."
        )
    else:
        yield "No grid with fewer pools than samples meets these limits,"
        yield "so single testing is cheaper than this method."
        yield (
            "What to relax:" if plan["relax"] else "Not even limits of 50% help at this prevalence."
        )
        yield from (f"  {remedy}" for remedy in plan["relax"])

    levels = "any load from 0 to 1" if plan["levels"] == "inf" else f"{plan['levels']:,.0f} levels"
    yield "The assay is ideal: a pool reads its largest load, with no error."
    yield f"The loads of positives are uniform on {levels}."

    yield from ["", "Tests per sample:"]
    if plan["feasible"]:
        yield f"  This design  {cost_text(plan['efficiency'])}  one round"
    for name, rival in (("Dorfman", plan["dorfman"]), ("Mézard", plan["mezard"])):
        pools = f"pools of {rival['pool_size']}, {rival['pools_per_item']} for each sample"
        how = (
            f"two rounds, no errors; {pools}"
            if rival["pool_size"] > 1
            else "no better than single testing"
        )
        yield f"  {name:11}  {cost_text(rival['efficiency'])}  {how}"
    yield from [
        "",
        "Real PCR dilutes and is noisy, and misses more. To plan for it, add --assay qpcr.",
    ]


def cost_text(efficiency: float) -> str:
    """Tests per sample, to at least three digits.

    >>> cost_text(0.42622), cost_text(0.0000812)
    ('0.4262', '0.0000812')
    """
    decimals = next(count for count in range(4, 20) if efficiency * 10**count >= 100)
    return f"{efficiency:.{decimals}f}"
