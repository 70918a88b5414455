# Every figure that the study has the data for. One job, as importing matplotlib is costly.


rule plot_figures:
    input:
        session.if_outdated(plan.plots),
        ALL_TABLES,
    output:
        png=[reported(f"{RESULTS}/figures/{name}.png") for name in plan.figures],
        pdf=[f"{RESULTS}/figures/{name}.pdf" for name in plan.figures],
        seal=plan.plots.path,
    log:
        f"{RESULTS}/logs/plot_figures.log",
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=figure_mem_mb,
        runtime=table_minutes,
    params:
        step=plan.plots,
        study=study,
    script:
        "../../scripts/plot_figures.py"
