# Usage: scusum train input=PATHS
# Gives one regime's score network.
defaults:
  - _self_
  - output
  - training
  - reading
  - model: default
  - objective: surrogate
  - data: default
  - optimizer: default
  - trainer: default
  - logger: csv

input: null  # a file, a folder, a glob, or a list of those
val: null  # recordings to validate on, in place of a fold of input
kernel: null  # the kernel that the data is from, for the error against its true score; simulated if no input
regime: pre  # of the kernel: pre or post
frames: 50000  # to simulate
resume: null  # a last.ckpt to carry on from
init: null  # a checkpoint to fine-tune
