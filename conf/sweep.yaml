# Usage: scusum sweep pre=CKPT post=CKPT | detector=FILE
# Gives the time to false alarm and the delay for each (b, M).
defaults:
  - _self_
  - bounds
  - output
  - scoring
  - reading
  - logger: csv

pre: null  # the checkpoint of the regime before the change
post: null  # and of the regime after it
detector: null  # a detector.pt in their place, for the very counts of detect after_alarm=restart
b: null  # a threshold, or a list; null takes a range that suits the data or the detector
M: default  # a truncation level, or a list; null is untruncated. By default the detector's own, or else null, with two levels more if b is null
pre_input: null  # recordings for the time to false alarm
post_input: null  # recordings for the delay; a detector can do without
kernel: null  # a kernel to simulate both from instead
pre_frames: 1000000
post_frames: 10000
seed: 0
cache: null  # a folder that keeps increments between runs; the jobs of a multirun share one anyway
device: cpu  # a torch device
