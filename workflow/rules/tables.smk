# From shards to rates, from rates to optimal designs and claims, and the record of all that.


rule aggregate_rates:
    input:
        session.if_outdated(plan.rates),
        simulations=plan.paths("simulate_shard"),
        baselines=plan.paths("simulate_baselines"),
    output:
        rates=reported(f"{RESULTS}/tables/rates.csv"),
        baselines=reported(f"{RESULTS}/tables/baselines.csv"),
        by_ct=f"{RESULTS}/.by_ct.npz" if plan.by_ct else [],
        classes=reported(f"{RESULTS}/tables/classes.csv") if plan.by_class else [],
        seal=plan.rates.path,
    log:
        f"{RESULTS}/logs/aggregate_rates.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=table_mem_mb,
        runtime=table_minutes,
    params:
        step=plan.rates,
        catalogue=lambda wildcards: plan.catalogue,
        placements=lambda wildcards: plan.placements_of(plan.rates),
    script:
        "../../scripts/aggregate_rates.py"


rule select_designs:
    input:
        session.if_outdated(plan.optima),
        rules.aggregate_rates.output.seal,
        races=plan.paths("certify_optima"),
        rates=f"{RESULTS}/tables/rates.csv",
        baselines=f"{RESULTS}/tables/baselines.csv",
        by_ct=f"{RESULTS}/.by_ct.npz" if plan.by_ct else [],
    output:
        optimal=reported(f"{RESULTS}/tables/optimal.csv"),
        claims=reported(f"{RESULTS}/tables/claims.csv"),
        league=reported(f"{RESULTS}/tables/league.csv"),
        sensitivity=reported(f"{RESULTS}/tables/sensitivity.csv") if plan.by_ct else [],
        seal=plan.optima.path,
    log:
        f"{RESULTS}/logs/select_designs.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=table_mem_mb,
        runtime=table_minutes,
    params:
        step=plan.optima,
        races=lambda wildcards: [plan.tasks[path.stem] for path in plan.paths("certify_optima")],
        catalogue=lambda wildcards: plan.catalogue,
    script:
        "../../scripts/select_designs.py"


ALL_TABLES = [*rules.aggregate_rates.output, *rules.select_designs.output]


rule record_provenance:
    input:
        session.if_outdated(plan.provenance),
        ALL_TABLES,
    output:
        provenance=f"{RESULTS}/provenance.json",
        seal=plan.provenance.path,
    log:
        f"{RESULTS}/logs/record_provenance.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 0  # brief, so it need not wait for a core
    params:
        step=plan.provenance,
        folder=study.folder,
        fingerprint=plan.fingerprint,
        ingredients=lambda wildcards: plan.ingredients,
    script:
        "../../scripts/record_provenance.py"
