# Rare positives and large grids, where the asymptotes of Section 6 should show.
name: low-prevalence

replicates: 200

grid:
  # Primes about 15% apart. The best n is near 1/p.
  n: [13, 17, 19, 23, 29, 31, 37, 43, 47, 53, 61, 71, 83, 97, 109, 127, 149, 167, 191, 223, 257,
      293, 337, 389, 443, 509, 587, 677, 773, 887, 1009]
  L: {from: 2, to: 12}
  p: [0.001, 0.002, 0.005, 0.01, 0.02]
  K: [5, 30, inf]

# retest is the like-for-like rival of Dorfman and Mézard; comp shows what the loads buy.
decoders: [paper, retest, comp]

claims: true

figures:
  rule: exact
