defaults:
  - scheduler: none
  - callbacks: none
  - debug: none
  - _self_

order: 1  # condition on this many frames; auto chooses which, on held-out data
seed: 0
progress: true  # show a progress bar
context: []  # columns to condition on, at the present frame too, and never score
