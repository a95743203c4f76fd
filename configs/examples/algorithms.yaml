# EM, CEM and SEM from the truth, for parallel and crossing lines.
# CEM and SEM weight each row by its probability, as docs/estimators.md says.
# `mixliu simulate` writes its table to results/algorithms/tables/accuracy.tex.
name: algorithms
replicates: 1000

J: 2
p: 1
n: 100
covariate_law: {distribution: uniform, low: -1, high: 3}
truth:
  - {name: parallel, coefficients: [[0, 1], [4, 1]]}
  - {name: crossing, coefficients: [[3, -2], [-1, 2]]}
weights: [[0.5, 0.5], [0.2, 0.8]]

methods: ml
algorithms: [em, cem, sem]
start: truth
folds: 0

tables:
  - name: accuracy
    statistic: [bias, mse]
    rows: [truth, weights, parameter]
    columns: [statistic, algorithm]
    digits: 3
    errors: false
    marks: false
