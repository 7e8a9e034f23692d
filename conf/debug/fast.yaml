# One batch of training and of validation: does it run at all?
max_epochs: 1
fast_dev_run: true
