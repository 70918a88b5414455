# Rare positives and very large grids, where the asymptotes of Sections 5 and 6 should show.
name: low-prevalence

# Formulas alone. The study low-prevalence-check sets them beside simulation.
replicates: 0

# n and L are left out, so the search finds the best of all grids.
grid:
  p: [1e-6, 1e-5, 1e-4, 3e-4, 0.001, 0.003, 0.01, 0.02]
  K: [30, inf]

limits:
  epsilon: 0.02

# retest is the like-for-like rival of Dorfman and Mézard; comp shows what the loads buy.
decoders: [paper, retest, comp]

claims: true
