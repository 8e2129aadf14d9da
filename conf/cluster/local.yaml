# Workers on this machine, listening on loopback only.
name: local
workers: null     # by default one for each core
processes: auto   # true, false, or auto: processes where Python code would hold threads up
patience: 60      # seconds to wait with no worker before giving up
