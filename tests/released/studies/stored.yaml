replicates: 40
grid: {n: [5, 7], L: [2, 3], p: [0.02, 0.05], K: 5}
limits: {epsilon: [0.1, 0.3], eta: 0.05}
decoders: [paper, {kind: "own.py:Votes", rounds: [2, 3]}]
