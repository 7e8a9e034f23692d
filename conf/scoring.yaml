statistic: auto  # hyvarinen or likelihood; auto is hyvarinen unless the other is clearly quicker
metric: unit_free  # or plain, the paper's
skip_jumps: true  # do not score a lone step far larger than any in training
