# The classical ridge study: rules for k in one regression, over n, p, rho and sigma.
# `mixliu simulate` writes its table to results/ridge/tables/mse.tex.
name: ridge
replicates: 2000

J: 1
p: [4, 8]
n: [20, 50, 100]
rho: [0.9, 0.99]
sigma: [1, 5]
intercept: false
fixed_x: true
truth: {coefficients: strongest}

methods:
  - ml
  - {name: HK, method: ridge, k: hoerl-kennard}
  - {name: HKB, method: ridge, k: hkb}
  - {name: LW, method: ridge, k: lawless-wang}
  - {name: GM, method: ridge, k: kibria-gm}
  - {name: GCV, method: ridge, k: gcv}
algorithms: em
folds: 0

tables:
  - {name: mse, statistic: mean, rows: [p, n, sigma, rho], errors: false}
