# Run with: gridpool run examples/own-model/study.yaml
name: own-model

grid:
  n: [7, 11, 13, 17, 19, 23]
  L: {from: 3, to: 8}
  p: [0.03, 0.05]

# FILE:Class, with the path from this file. The other keys go to the class.
loads: {kind: "my_model.py:MostlyWeak", skew: [1, 2]}
assay: {kind: "my_model.py:Rounding", step: 0.05}
decoders:
  - {kind: "my_model.py:Votes", votes: [2, 3]}
  - comp
