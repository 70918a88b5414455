# Run with: gridpool run examples/own-scheme/study.yaml
name: own-scheme

grid:
  n: [4, 8, 12, 16]
  p: 0.05
  K: 1

limits:
  epsilon: [0.07, 0.15]

population: {kind: "mine.py:Households", attack: [0.25, 0.75]}
assay: {kind: binary, sensitivity: 0.95, specificity: 0.98}
schemes: [dorfman, "mine.py:Twice"]
