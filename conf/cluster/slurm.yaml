# Jobs in a SLURM queue, as many as the work needs. The nodes must see this Python environment and `job_folder`.
name: slurm
queue: null
account: null
walltime: "01:00:00"      # [days-]hours:minutes:seconds
drain: 0.2                # in this last share of its wall time a worker starts no new run; let it fit the longest
memory: 4GB               # of a job
workers_per_job: 1        # each does one run at a time
cpus_per_worker: 1        # more for a solver that uses threads
min_jobs: 1
max_jobs: 10
idle: 20                  # seconds after which a job that the work does not need is cancelled
interface: null           # the network that nodes reach this machine by, as ib0
tls: true                 # with throw-away certificates
prologue: []              # lines of the job script, as "module load calculix"
directives: []            # further lines for the queue, as "--constraint=avx512"
job_folder: .cimrel-jobs  # the jobs' logs
patience: 3600            # seconds to wait with no worker before giving up
options: {}               # passed to dask-jobqueue as they are
