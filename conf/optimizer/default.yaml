# AdamW
lr: 0.004
weight_decay: 0.05
average: 0.99  # decay of the running average of the weights, which is what gets validated; 0 for none
patience: 8  # epochs without a better validation loss before stopping; null for never
