# A scheduler that is already running. Paths are relative to this file.
cluster:
  scheduler: tls://scheduler.example.org:8786   # or scheduler_file: scheduler.json
  tls: {ca_file: ca.pem, cert: client.pem, key: client.key}
