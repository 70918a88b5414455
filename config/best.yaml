# Which scheme of one, two or three rounds is cheapest, at this prevalence and within these limits?
name: best

grid:
  n: auto
  L: auto
  p: 0.01

limits:
  epsilon: 25%     # of positives may be missed; single tests miss 6% under this assay
  eta: 1%          # of negatives may be flagged
  ppv: 90%         # of positive calls must be right
  max_items: 2000  # samples in one batch

# qPCR, with dilution, noise, handling errors and a limit of detection. For the ideal assay, remove
# both lines and the scenario that changes the loads, and give grid.K.
loads: ct_mixture
assay: qpcr

schemes:
  - rectangle
  - dorfman
  - {kind: deconvolution, group: auto, directions: auto, items: 2000}
  - {kind: three_stage, subpool: auto}

decoders:
  - {kind: posterior, threshold: auto}

# What the winners miss if the truth differs, and the decoder is not told. Without
# `required: false`, a design must meet the limits in a scenario too.
scenarios:
  Twice the prevalence: {p_factor: 2, required: false}
  Two cycles weaker: {loads: {shift: 2}, required: false}
