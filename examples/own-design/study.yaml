# Run with: gridpool run examples/own-design/study.yaml
name: own-design

grid:
  n: [5, 7, 11]
  L: [2, 3]
  p: [0.01, 0.03]
  K: 30

schemes:
  - grid
  # It has the parameter L, so it takes that axis from the grid.
  - {kind: "cube.py:Cube", side: [3, 4, 5]}
  # A 0/1 matrix with a row for each pool.
  - {kind: file, path: ours.txt, label: ours}

decoders: [suspects, definite]
