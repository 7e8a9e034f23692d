batch_size: 512  # less for short data, so that an epoch has at least 16 steps
epoch_pairs: 200000  # an epoch over more data is a fresh random sample of this size
folds: 5  # one fold is the validation data
cross_fit_below: 20000  # with fewer pairs, a network is trained for every fold, so that all data calibrates
scaling: standard  # or none
drop_wild: true  # leave wild frames out of training
