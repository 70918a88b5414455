# From shards to rates, and from rates to optimal designs and claims.


rule aggregate_rates:
    input:
        [str(shard.path) for shard in plan.shards],
        if_outdated("aggregate_rates"),
    output:
        **outputs("aggregate_rates"),
    log:
        f"{RESULTS}/logs/aggregate_rates.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda wildcards, attempt: table_mem_mb(study.cells, attempt),
        runtime=lambda wildcards, attempt: table_minutes(study.cells, attempt),
    params:
        study=study,
        simulations=lambda wildcards: list(plan.simulations.values()),
        baselines=lambda wildcards: list(plan.baselines.values()),
    script:
        "../../scripts/aggregate_rates.py"


rule select_designs:
    input:
        if_outdated("select_designs"),
        **{name: str(path) for name, path in plan.steps["aggregate_rates"].outputs.items()},
    output:
        **outputs("select_designs"),
    log:
        f"{RESULTS}/logs/select_designs.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=lambda wildcards, attempt: table_mem_mb(study.cells, attempt),
        runtime=lambda wildcards, attempt: table_minutes(study.cells, attempt),
    params:
        study=study,
    script:
        "../../scripts/select_designs.py"
