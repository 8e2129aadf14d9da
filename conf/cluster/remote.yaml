# A Dask scheduler that is already running. Its workers need the same version of cimrel, and no shared disk.
name: remote
address: null     # tcp://host:port or tls://host:port
tls:              # paths of PEM files; Dask's own configuration serves where these are null
  ca_file: null
  cert: null
  key: null
timeout: 15       # seconds to wait for the scheduler
patience: 60      # seconds to wait with no worker before giving up
