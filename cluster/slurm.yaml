# A fixed number of SLURM jobs. Each is replaced when it ends.
cluster:
  system: slurm
  # queue: compute
  # account: my-project
  jobs: 4
  cores: 16       # per job; each core becomes one worker
  memory: 48GB    # per job
  walltime: 4h
  logs: ~/reproc-logs
  # interface: ib0
  # setup: [module load python]
  # options: {job_extra_directives: [--qos=normal]}
