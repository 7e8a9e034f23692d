# The same three batches again and again: train_loss should keep falling.
max_epochs: 20
overfit_batches: 3
