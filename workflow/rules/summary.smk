# What the study found, in a few lines.


rule summarise_study:
    input:
        session.if_outdated(plan.summary),
        ALL_TABLES,
    output:
        summary=f"{RESULTS}/summary.txt",
        seal=plan.summary.path,
    log:
        f"{RESULTS}/logs/summarise_study.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 0  # brief, so it need not keep the figures waiting for a core
    params:
        step=plan.summary,
        study=study,
    script:
        "../../scripts/summarise_study.py"
