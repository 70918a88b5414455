# Which one design serves from a prevalence of 0.5% to 3%, on one plate, with four aliquots?
name: screening

# The decoder assumes this prevalence, and designs are ranked by their cost at it.
grid: {L: auto, p: 1%}

limits:
  epsilon: 25%   # single tests miss 6% under this assay
  ppv: 80%
  max_pools: 94  # one plate, less two controls
  max_splits: 4  # aliquots of each sample
  max_rounds: 1

# The ends of the range. An end that equals p needs no scenario.
scenarios:
  Prevalence of 0.5%: {p: 0.5%}
  Prevalence of 3%: {p: 3%}

loads: ct_mixture
assay: qpcr
# A design of one round, from whichever family has one of that size.
schemes: [{kind: fitted, items: auto, pools: auto}]
decoders: [{kind: posterior, threshold: auto}]
