# This machine, leaving some of it to others.
cluster:
  workers: 2
  memory: 3GB   # per worker
