# Arguments of lightning.Trainer. Add others with +trainer.NAME=VALUE.
max_epochs: 60
accelerator: cpu
devices: 1
strategy: auto
