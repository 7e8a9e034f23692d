defaults:
  - _self_
  - output

kernel: paper  # or rotation, bimodal, coupling, heavy_tails, volatility, field
regime: pre  # or post, or change
frames: 10000
change: null  # with regime=change, the first frame after it; null is halfway
seed: 0
