name: denoising
noise: 0.1  # in step deviations
