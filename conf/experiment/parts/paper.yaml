# @package _global_
# The paper to the letter: raw pairs, plain AdamW, the plain score, and a stream that ends at its first alarm.
statistic: hyvarinen
metric: plain
level: false
skip_jumps: false
order: 1
after_alarm: stop
data:
  batch_size: 128
  cross_fit_below: 0
  scaling: none
  drop_wild: false
optimizer:
  weight_decay: 0.01
  average: 0
  patience: null
