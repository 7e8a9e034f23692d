# @package _global_
defaults:
  - /experiment/parts/cmu
  - _self_

title: Changes of activity in CMU motion capture
description: >-
  Default settings, with thresholds from the training trials alone. Each test trial is a stream of its own, and
  where trials are joined the seam is not scored. The data is from mocap.cs.cmu.edu, created with funding from
  NSF EIA-0196217; the BVH files are Bruce Hahne's conversion.
scenarios:
  tracking:
    pre: walking
    post: [running, basketball, jumping]
    optional: true
    recordings:
      # An unseen person. The boundaries are those of Zhou, De la Torre and Hodgins, each to about 50 frames.
      - input: cmu/continuous/86_01.amc
        changes: {550: jumping, 1150: walking, 1980: punching, 2500: walking, 3200: kicking, 4065: punching}
        tolerance: 50
