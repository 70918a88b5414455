# The paper's study with forty prevalences, which show the trend in p far better than four.
name: fine

grid:
  n: {from: 3, to: 50, primes: true}
  L: {from: 2, to: 14}
  p: {from: 0.005, to: 0.2, step: 0.005}

# A job's start-up takes longer than one (p, K), so each job does all K.
shard_by: [p]

claims: true

figures:
  # Simulated rates let some designs past the limits by chance, which would blur the trend.
  rule: exact
  K: [5, 30]
