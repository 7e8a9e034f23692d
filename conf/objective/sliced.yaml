name: sliced
slices: 1
