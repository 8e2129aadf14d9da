# Workers on this machine, listening on loopback only.
name: local
workers: null     # by default one for each core
processes: false  # threads share the compiled kernel and start at once
patience: 60      # seconds to wait with no worker before giving up
