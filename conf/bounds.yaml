mu:  # the concentration scale in the theorems' bounds
  factor: 2.05  # mu = factor M, the heuristic of the paper's plots
  l: null  # with Doeblin's constants l and lambda, mu = 2 (l + 1) M / lambda
  lambda: null
