J: 2
p: 2
n: 60
rho: 0.8
methods:
  - lt-itr
  - eb
  - {name: lw, method: ridge, k: lawless-wang}
  - {name: gm, method: ridge, k: kibria-gm, standardize: true}
  - {name: heavy, method: ridge, family: t}
  - {name: chosen, method: ridge, fitted_J: 1-2}
  - ml
algorithms: em
folds: 0
intervals: 0.95
replicates: 2
