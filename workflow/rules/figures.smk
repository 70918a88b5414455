# Every figure that the study has the data for. Importing matplotlib is costly, so there is one job
# for all the figures that wait for the same tables.

FIGURE_INPUTS = {
    "method": [],
    "rates": rules.aggregate_rates.output,
    "optima": ALL_TABLES,
}

for subject, names in plan.figures.items():

    rule:
        name:
            "plot_figures" if subject == "optima" else f"plot_{subject}"
        input:
            session.if_outdated(plan.plots[subject]),
            FIGURE_INPUTS[subject],
        output:
            png=[reported(f"{RESULTS}/figures/{name}.png") for name in names],
            pdf=[f"{RESULTS}/figures/{name}.pdf" for name in names],
            seal=plan.plots[subject].path,
        log:
            f"{RESULTS}/logs/plot_{subject}.log",
        conda:
            ENVIRONMENT
        threads: 2 if subject == "optima" else 1
        resources:
            mem_mb=figure_mem_mb,
            runtime=table_minutes,
        params:
            step=plan.plots[subject],
            study=None if subject == "method" else study,
        script:
            "../../scripts/plot_figures.py"
