# The whole trade-off between tests and misses, for Algorithm 1, the posterior and Dorfman's scheme,
# beside the lower bound. `league` has the curves, and `differences` what the posterior gains.
name: referee

# These replicates give the differences, and rule out poor designs. Certification judges the rest.
replicates: 250
certify: {budget: 2e6}

grid:
  n: {from: 11, to: 43, primes: true}
  L: {from: 2, to: 11}
  p: 5%
  K: 30

limits:
  epsilon: [1%, 1.5%, 2%, 3%, 4%, 5%, 7%, 10%, 13%, 16%, 20%, 25%]

schemes:
  - grid
  - {kind: dorfman, n: {from: 2, to: 10}, label: Dorfman}

decoders:
  - {kind: paper, label: Algorithm 1}
  - {kind: posterior, threshold: [0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5]}

reference: Algorithm 1
