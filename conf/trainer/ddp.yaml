defaults:
  - default

devices: 2
# Plain ddp starts the command again in each process, which would repeat every stage and every job of a sweep.
strategy: ddp_spawn
