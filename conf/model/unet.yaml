name: unet
width: 8  # planes at full size, doubled at each halving
depth: 2  # halvings
padding: replicate  # circular for a periodic field
probes: 2  # of the divergence estimate
probe_seed: 0
