# All the tables → summary.txt and methods.md
rule summarise_study:
    input:
        adapter.inputs(graph.summary),
    output:
        outputs(graph.summary),
    log:
        f"{RESULTS}/logs/summarise_study.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: lambda wildcards: adapter.packing.threads(graph.summary)
    params:
        steps=[graph.summary],
        context=context,
    script:
        "../../scripts/summarise_study.py"
