J: 2
p: 20
n: 600
rho: 0.95
replicates: 1
