# How often the lasso, the adaptive lasso and SCAD find the slopes that are truly 0.
# `mixliu simulate` writes its table to results/sparse/tables/selection.tex.
name: sparse
replicates: 200

J: 2
p: 5
n: [100, 200]
rho: 0.5
correlation: ar1
truth: {coefficients: [[0, 1, 0, 0, 3, 0], [0, -1, 2, 0, 0, 3]]}

methods: [ml, lasso, adaptive-lasso, scad]
algorithms: em
folds: 0

tables:
  - name: selection
    caption: Selection among ten slopes, five of which are 0
    measure: [correct_zeros, incorrect_zeros, exact_support, sse_beta]
    rows: [n, method]
    columns: measure
