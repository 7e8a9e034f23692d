name: truth
kernel: null  # null: the kernel that the data is simulated from
regime: null
