# Which one design serves from a prevalence of 0.5% to 3%, on one plate, with four aliquots?
name: screening

# The decoder assumes this prevalence, and designs are ranked by their cost at it.
grid: {L: auto, p: 1%}

limits:
  epsilon: 5%
  ppv: 80%
  max_pools: 94  # one plate, less two controls
  max_splits: 4  # aliquots of each sample
  max_rounds: 1

# The ends of the range. An end that equals p needs no scenario.
scenarios:
  Prevalence of 0.5%: {p: 0.5%}
  Prevalence of 3%: {p: 3%}

# With no handling errors. `gridpool plan` assumes a dropout of 1% and a contamination of 0.1%.
loads: ct_mixture
assay: {kind: qpcr, cutoff: 40, dropout: 0, contamination: 0}
# A design of one round, from whichever family has one of that size.
schemes: [{kind: fitted, items: auto, pools: auto}]
decoders: [{kind: posterior, threshold: auto}]
