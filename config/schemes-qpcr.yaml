# Schemes of one, two and three rounds, under qPCR with dilution, noise and handling errors.
name: schemes-qpcr

grid:
  n: auto
  L: auto
  p: [0.02, 0.05]

limits:
  # Single tests miss 6% of positives, and dilution hides many more.
  epsilon: [0.2, 0.25, 0.3]

loads: ct_mixture
assay: qpcr

schemes:
  - rectangle
  - dorfman
  - {kind: three_stage, subpool: auto}
  - {kind: deconvolution, group: auto, directions: auto, items: 4000}

decoders:
  - {kind: posterior, threshold: auto}

# The most items to spend on certifying one design. Without this line, the search takes more.
certify: {budget: 4e6}
