# @package _global_
title: Faults in the Tennessee Eastman plant
description: >-
  Trained and calibrated on the two files of normal operation alone, with default settings, beside the
  linear baseline. Each fault starts at row 160. Faults 3, 9 and 15 barely show in any channel. The simulated
  data is from the Braatz group.
data_help: |
  The Braatz group publishes the Tennessee Eastman files. Put d00.dat and d00_te.dat (normal operation), and
  any of d01_te.dat to d21_te.dat (the faults), into tep/.
after_alarm: restart  # so that a false alarm before row 160 does not hide the fault
regimes:
  normal:
    train:
      - tep/d00_te.dat
      - {input: tep/d00.dat, transpose: true}
scenarios:
  faults:
    pre: normal
    recordings:
      - {input: "tep/d[0-9][0-9]_te.dat", changes: {160: fault}}
variants:
  linear: {model: linear}
