# Jobs in an LSF queue, with the keys of slurm.yaml. Only its job script has been checked.
defaults:
  - slurm
  - _self_
name: lsf
