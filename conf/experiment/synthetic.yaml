# @package _global_
title: A change in a simulated Markov chain
description: >-
  A network learns each regime's conditional score from simulated frames, the threshold is calibrated on
  held-out frames, and the detector then watches a stream that it has never seen.
kernel: paper
