# One batch of training and of validation: does it run at all?
fast_dev_run: true
