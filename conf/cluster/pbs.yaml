# Jobs in a PBS queue, with the keys of slurm.yaml. It is checked only against stand-ins.
defaults:
  - slurm
  - _self_
name: pbs
