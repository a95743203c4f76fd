J: 2
p: 3
n: 60
rho: 0.8
covariate_law: {distribution: uniform}
methods:
  - ml
  - {name: trimmed, method: ml, trim: 0.1}
  - {name: scaled, method: lt-hkp, standardize: true}
  - {method: ridge, k: [0.5, hkb]}
  - liu
  - scad
algorithms: em
folds: 2
replicates: 2
tables:
  - {name: mse, statistic: mean}
