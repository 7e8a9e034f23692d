wandb: true
project: null  # null takes W&B's own setting, or else scusum
entity: null
name: null  # null names the run after what sets it apart
group: null  # null groups the jobs of a multirun
tags: null
notes: null
artifact: null  # the start of each artifact's name; null takes the data's and the network's
frames: false  # let artifacts hold frames of the data, and log detectors, which always do
