name: mlp
width: 128
depth: 3
