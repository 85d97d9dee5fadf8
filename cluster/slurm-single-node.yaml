# For the SLURM of single-node-slurm.sh. Scheduler and workers listen on loopback only.
cluster:
  system: slurm
  jobs: 2
  cores: 1
  memory: 2GB
  walltime: 30min
  interface: lo
