from snakemake.utils import min_version

min_version("9.27")


report: "workflow/report/overview.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/simulate.smk"
include: "workflow/rules/certify.smk"
include: "workflow/rules/search.smk"
include: "workflow/rules/scenarios.smk"
include: "workflow/rules/tables.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/summary.smk"


rule tables:
    input:
        rules.aggregate_rates.output,
        rules.select_designs.output,
        rules.record_provenance.output,


rule without_figures:
    input:
        rules.tables.input,
        rules.summarise_study.output,


rule all:
    default_target: True
    input:
        rules.without_figures.input,
        rules.plot_figures.output,


adapter.after_the_rules()
