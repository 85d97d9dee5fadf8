# Grid Engine. Sites name their resources differently, so `options` must ask for the cores and
# the memory once more.
cluster:
  system: sge
  # queue: all.q
  # account: my-project
  jobs: 4
  cores: 16
  memory: 48GB
  walltime: 4h
  logs: ~/reproc-logs
  options:
    resource_spec: h_vmem=3G   # per core
    job_extra_directives: [-pe smp 16]
