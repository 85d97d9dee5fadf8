# Small, short SLURM jobs that fit the gaps of a busy queue; as many as the work can use.
cluster:
  system: slurm
  # queue: compute
  # account: my-project
  adaptive: {minimum: 1, maximum: 32}
  cores: 4
  memory: 12GB
  walltime: 1h
  logs: ~/reproc-logs
