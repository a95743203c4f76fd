# A mixture of Poisson regressions with collinear covariates.
# `mixliu simulate` writes its table to results/poisson/tables/sse.tex.
name: poisson
replicates: 1000

family: poisson
J: 2
p: 4
n: [100, 200]
rho: [0.9, 0.95, 0.99]
truth:
  weights: [0.6, 0.4]
  coefficients: # on the log scale, intercept first
    - [2, 0.3, 0.2, 0.1, 0.1]
    - [0.5, -0.1, -0.3, 0.1, -0.2]

methods: [ml, ridge, lt-hkp, lt-itr, eb]
algorithms: em
folds: 0

tables:
  - {name: sse, measure: sse_beta, rows: [n, rho]}
