# Arguments of lightning.Trainer. Add others with +trainer.NAME=VALUE.
max_epochs: auto  # from 10 to 60: fewer for data that is long or wide
accelerator: cpu
devices: 1
strategy: auto
