# IBM Spectrum LSF.
cluster:
  system: lsf
  # queue: normal
  # account: my-project
  jobs: 4
  cores: 16
  memory: 48GB
  walltime: 4h
  logs: ~/reproc-logs
  options:
    lsf_units: mb     # LSF_UNIT_FOR_LIMITS in your site's lsf.conf
    use_stdin: true
