# Four decoders on the same populations and readings, under the ideal assay.
name: decoders

# These replicates only rule out poor designs. Certification then judges the rest, by their exact
# rates or on fresh replicates.
replicates: 100
certify: {budget: 1.5e7}

grid:
  n: {from: 3, to: 53, primes: true}
  L: {from: 2, to: 12}
  p: [0.035, 0.05, 0.075]
  K: [5, 30]

decoders:
  - paper
  - retest
  - comp
  # All thresholds come from one decoding.
  - {kind: posterior, threshold: [0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9]}

# `differences` shows by how much each decoder beats this one, on the same designs and readings.
reference: paper
