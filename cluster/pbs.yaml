# PBS Pro or OpenPBS. Torque needs another resource_spec, such as nodes=1:ppn=16,mem=48gb.
cluster:
  system: pbs
  # queue: workq
  # account: my-project
  jobs: 4
  cores: 16
  memory: 48GB
  walltime: 4h
  logs: ~/reproc-logs
  # options: {resource_spec: "select=1:ncpus=16:mem=48GB"}
