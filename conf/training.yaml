defaults:
  - scheduler: none
  - callbacks: none
  - debug: none
  - _self_

order: 1  # condition on this many frames
seed: 0
progress: true  # show a progress bar
