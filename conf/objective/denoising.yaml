name: denoising
noise: 0.1
unit: step  # of the noise: each channel's step deviation, or input, one unit of what the network is given
