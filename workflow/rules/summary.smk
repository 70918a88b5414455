# The last step: what the study found, and what it was made from.


rule summarise_study:
    input:
        products("plot_figures"),
        if_outdated("summarise_study"),
        **table_inputs(),
    output:
        **outputs("summarise_study"),
    log:
        f"{RESULTS}/logs/summarise_study.log",
    localrule: True
    conda:
        ENVIRONMENT
    params:
        study=study,
        fingerprint=plan.fingerprint,
    script:
        "../../scripts/summarise_study.py"
