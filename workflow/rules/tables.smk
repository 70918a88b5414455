# shards/ or searches/, and baselines/ → tables/rates.csv, baselines.csv, classes.csv and differences.csv
rule aggregate_rates:
    input:
        adapter.inputs(graph.rates),
    output:
        outputs(graph.rates),
    log:
        f"{RESULTS}/logs/aggregate_rates.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=mem_mb(graph.rates),
        runtime=minutes(graph.rates),
    params:
        steps=[graph.rates],
        context=context,
    script:
        "../../scripts/aggregate_rates.py"


# Those tables, and races/ or searches/ → tables/optimal.csv, claims.csv, league.csv and sensitivity.csv
rule select_designs:
    input:
        adapter.inputs(graph.optima),
    output:
        outputs(graph.optima),
    log:
        f"{RESULTS}/logs/select_designs.log",
    conda:
        ENVIRONMENT
    resources:
        mem_mb=mem_mb(graph.optima),
        runtime=minutes(graph.optima),
    params:
        steps=[graph.optima],
        context=context,
    script:
        "../../scripts/select_designs.py"


# All the tables → provenance.json
rule record_provenance:
    input:
        adapter.inputs(graph.provenance),
    output:
        outputs(graph.provenance),
    log:
        f"{RESULTS}/logs/record_provenance.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 0  # brief, so it need not wait for a core
    params:
        steps=[graph.provenance],
        context=context,
    script:
        "../../scripts/record_provenance.py"
