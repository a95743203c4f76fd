# Races the two estimators of my_estimators.py. Only --plugin loads that file:
#   mixliu simulate examples/race.yaml --plugin examples/my_estimators.py
J: 2
p: 4
n: 60
rho: [0.9, 0.99]
replicates: 100
methods: [ml, lt-hkp, eb, kibria, k_lines]
algorithms: em
