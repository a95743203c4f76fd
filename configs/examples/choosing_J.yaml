# How often each criterion finds the true number of components.
# `mixliu simulate` writes its table to results/choosing_J/tables/right_J.tex.
name: choosing_J
replicates: 200

J: [1, 2, 3]
p: 2
n: [60, 120]
rho: 0.9

fitted_J: 1-4
criterion: [aic, bic, evidence]
methods: [ml, eb]
algorithms: em
folds: 0

tables:
  - {name: right_J, measure: right_J, rows: [J, n], columns: [method, criterion]}
