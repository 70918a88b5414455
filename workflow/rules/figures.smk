# tables/rates.csv → the figures that need nothing else, if the study has any
for rate_plots in graph.of_rule("plot_rates"):

    rule plot_rates:
        input:
            adapter.inputs(rate_plots),
        output:
            outputs(rate_plots),
        log:
            f"{RESULTS}/logs/plot_rates.log",
        conda:
            ENVIRONMENT
        resources:
            mem_mb=mem_mb(rate_plots),
            runtime=minutes(rate_plots),
        params:
            step=rate_plots,
            context=context,
        script:
            "../../scripts/plot_rates.py"


# All the tables → the other figures, as figures/NAME.png and NAME.pdf, and captions.md
rule plot_figures:
    input:
        adapter.inputs(graph.plots),
    output:
        outputs(graph.plots),
    log:
        f"{RESULTS}/logs/plot_figures.log",
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=mem_mb(graph.plots),
        runtime=minutes(graph.plots),
    params:
        step=graph.plots,
        context=context,
    script:
        "../../scripts/plot_figures.py"
