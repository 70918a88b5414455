# Schemes of one, two and three rounds, under the ideal assay.
name: schemes

# These only screen the designs. The races then spend fresh ones where the decision hangs.
replicates: 12
certify: {budget: 4e6}

grid:
  p: [0.01, 0.05, 0.12]
  K: 30

limits:
  epsilon: [0.02, 0.08]

shard_by: [p, scheme]

schemes:
  # A batch of a few dozen items would be mostly noise, so the small pools get wide rectangles.
  - {kind: rectangle, n: [4, 5, 6, 7, 8, 9, 11, 13, 15, 17, 19, 22, 26], L: {from: 2, to: 7}, items: 4000}
  - {kind: rectangle, n: [32, 45, 55, 65, 80, 95, 110, 130], L: {from: 2, to: 9}}
  - {kind: dorfman, n: {from: 2, to: 14}}
  - {kind: three_stage, n: [4, 6, 8, 9, 12, 16, 20, 25, 30, 36], subpool: [2, 3, 4, 5, 6]}
  # Rows far more than their length only make a rectangle again, so short rows get small groups.
  - {kind: deconvolution, n: [3, 5, 7, 11], group: [2, 3, 5, 8, 17], directions: [1, 2, 3, 4], items: 5000}
  - {kind: deconvolution, n: [17, 31, 43], group: [8, 17, 31, 61], directions: [2, 3, 4, 6], items: 5000}
  - {kind: deconvolution, n: [61, 89, 127], group: [17, 31, 61, 89], directions: [2, 3, 4, 6], items: 5000}

decoders:
  - definite
  - {kind: posterior, threshold: [0.015, 0.03, 0.05, 0.1, 0.2, 0.35, 0.6]}
