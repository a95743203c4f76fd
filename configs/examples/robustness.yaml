# Normal, t and trimmed fits under heavy tails, skewness and outliers.
# `mixliu simulate` writes its table to results/robustness/tables/sse.tex.
name: robustness
replicates: 200

J: 2
p: 4
n: 100
rho: 0.9
errors: [normal, laplace, {distribution: t, df: 3}, {distribution: chi2, df: 4}]
outliers: [none, {share: 0.05, shift: 10}, {share: 0.05, shift: 10, leverage: 5}]

family: [gaussian, t]
methods:
  - ml
  - eb
  - {name: TML, method: ml, trim: 0.1}
  - {name: TEB, method: eb, trim: 0.1}
algorithms: em
folds: 0

tables:
  - {name: sse, measure: sse_beta, rows: [outliers, errors], columns: [family, method], errors: false}
