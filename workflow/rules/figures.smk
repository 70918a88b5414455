# Every figure that the study has the data for. One job, as importing matplotlib is costly.


rule plot_figures:
    input:
        if_outdated("plot_figures"),
        **table_inputs(),
    output:
        **outputs("plot_figures"),
    log:
        f"{RESULTS}/logs/plot_figures.log",
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=lambda wildcards, attempt: table_mem_mb(study.cells, attempt),
        runtime=lambda wildcards, attempt: table_minutes(study.cells, attempt),
    params:
        study=study,
    script:
        "../../scripts/plot_figures.py"
