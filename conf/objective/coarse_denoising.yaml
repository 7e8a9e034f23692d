# For a network on raw frames that is trained briefly. With less noise, or with noise that differs between the
# regimes, it is far from converged, and the regime that has had the most steps wins on every stream.
name: denoising
noise: 1.0
unit: input
