replicates: 60
grid: {n: 7, L: [3, 4], p: 0.05}
limits: {epsilon: 0.2, eta: 0.05}
loads: {kind: "own.py:Steps", items: [1, 2]}
assay: "own.py:Halving"
decoders: [{kind: "own.py:Votes", rounds: [2, 3]}, paper]
