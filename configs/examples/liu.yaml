# OLS, ridge, Liu and Kibria-Lukman in one regression, over a grid of k and d.
# `mixliu simulate` writes its table to results/liu/tables/mse.tex.
name: liu
replicates: 2000

J: 1
p: 3
n: 50
rho: [0.9, 0.99]
sigma: 5
intercept: false
fixed_x: true
truth: {coefficients: strongest}

methods:
  - {name: OLS, method: ml}
  - {method: ridge, k: &grid [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]}
  - {method: liu, d: *grid}
  - {method: kibria-lukman, k: *grid}
algorithms: em
folds: 0

tables:
  - name: mse
    caption: Total mean squared error of the coefficients
    statistic: mean
    rows: [rho, option]
    columns: method
    digits: 2
