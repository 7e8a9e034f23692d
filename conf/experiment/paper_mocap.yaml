# @package _global_
# The paper's 4×512 network and plain score, with one b and M for all scenarios, as in the paper.
# It takes the joint positions of the authors' code. motion=angles takes the joint angles of the paper's text.
#
# Departures. The steps, b and M were chosen on held-out training trials.
# - Channels that never move, or that copy another, have no density and are left out: 60 of the 93 positions
#   remain, and 71 of the 93 angles. So are the frozen frames at the end of one training trial.
# - It trains by sliced score matching, an unbiased estimate of the surrogate loss at a twentieth of its cost.
# - Every regime gets the same few steps, at four times the paper's rate, and the weights are averaged. Scores grow
#   for as long as training goes on, so a network with more steps would win on every pose that both have seen.
# - b and M suit the size of these scores. Their ratio allows no alarm in under 60 frames; the paper's is 35.
#   With other data, networks or schedules, choose them again, or calibrate them: b=null M=auto.
# The paper's own settings, which take hours on a CPU, are
#   objective=surrogate optimizer.lr=5e-5 optimizer.average=0 trainer.max_epochs=300 data.epoch_pairs=200000
#   drop_still=false b=3.5e7 M=1e6
defaults:
  - /experiment/parts/paper
  - /experiment/parts/cmu
  - override /model: mlp
  - override /objective: sliced
  - _self_

title: The paper's network on CMU motion capture
description: >-
  A 4×512 SiLU network on raw joint ${motion}, with the plain Hyvärinen score. Unless overridden, channels that never
  move are left out, it is trained briefly by sliced score matching, and b and M were chosen on held-out training
  trials. The data is from mocap.cs.cmu.edu, created with funding from NSF EIA-0196217; the BVH files are Bruce
  Hahne's conversion.
motion: positions
drop_still: true
options:  # what the settings below take for each kind of motion
  positions: {epochs: 40, b: 30000, M: 500}
  angles: {epochs: 20, b: 900, M: 15}
b: ${options.${motion}.b}
M: ${options.${motion}.M}
model:
  width: 512
  depth: 4
data:
  epoch_pairs: 3840  # 30 steps
  folds: 10
optimizer:
  lr: 2e-4
  average: 0.99
trainer:
  max_epochs: ${options.${motion}.epochs}
  check_val_every_n_epoch: ${trainer.max_epochs}  # so that no regime stops earlier than another
