name: two_layer
width: 64
depth: 2  # of the context network on x
