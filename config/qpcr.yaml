# Real PCR: Ct values as published for SARS-CoV-2, dilution, noise, handling errors and a cutoff.
name: qpcr

# These replicates only rule out poor designs. Certification then judges the rest on fresh ones.
replicates: 80
certify: {budget: 2e6}

grid:
  n: [3, 5, 7, 11, 13, 17, 19, 23, 29, 37, 43, 53]
  L: {from: 2, to: 9}
  p: [0.02, 0.05]

limits:
  # Single tests miss 6% of positives, and dilution hides many more.
  epsilon: [0.2, 0.25, 0.3]

loads: ct_mixture
assay: qpcr

decoders:
  # Noisy readings never tie, so Algorithm 1 needs a tolerance, in cycles.
  - {kind: paper, tolerance: {from: 0.5, to: 5, step: 0.5}}
  - {kind: retest, tolerance: {from: 0.5, to: 5, step: 0.5}}
  - comp
  - {kind: posterior, threshold: [0.005, 0.01, 0.02, 0.05, 0.075, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 0.9]}
