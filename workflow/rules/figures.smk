# All the tables → figures/NAME.png and NAME.pdf, and captions.md
rule plot_figures:
    input:
        adapter.inputs(graph.plots),
    output:
        outputs(graph.plots),
    log:
        f"{RESULTS}/logs/plot_figures.log",
    conda:
        ENVIRONMENT
    threads: lambda wildcards: adapter.packing.threads(graph.plots)
    resources:
        mem_mb=mem_mb(graph.plots),
        runtime=minutes(graph.plots),
    params:
        steps=[graph.plots],
        context=context,
    script:
        "../../scripts/plot_figures.py"
