# Schemes of one, two and three rounds, under qPCR with dilution, noise and a cutoff.
name: schemes-qpcr

# These only screen the designs. The races then spend fresh ones where the decision hangs.
replicates: 20
certify: {budget: 1.5e6}

grid:
  p: [0.02, 0.05]

limits:
  epsilon: [0.01, 0.025, 0.05]

shard_by: [p, scheme]

loads: ct_mixture
assay: {kind: qpcr, noise_sd: 0.5, cutoff: 40}

schemes:
  - {kind: rectangle, n: [3, 4, 5, 6, 7, 8, 9, 11, 13, 15, 18, 21, 25, 31], L: {from: 2, to: 6}, items: 4000}
  - {kind: dorfman, n: {from: 2, to: 12}, items: 20000}
  - {kind: three_stage, n: [4, 6, 8, 9, 12, 16, 20, 25], subpool: [2, 3, 4, 5], items: 20000}
  - {kind: deconvolution, n: [3, 5, 7, 11], group: [2, 3, 5, 8, 13], directions: [1, 2, 3, 4], items: 4000}
  - {kind: deconvolution, n: [17, 23, 31], group: [8, 13, 19], directions: [2, 3, 4, 5], items: 4000}

decoders:
  - {kind: posterior, threshold: [0.015, 0.03, 0.05, 0.1, 0.2, 0.35, 0.6]}
