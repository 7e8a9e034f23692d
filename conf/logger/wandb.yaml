kind: wandb
project: scusum
entity: null
name: null  # null names the run after the command and its start
group: null  # null groups the jobs of a multirun
