# Each rule states its own threads, memory and run time. Add your site's names on the command line:
#   mlsa reproduce --profile slurm -- --default-resources slurm_account=NAME slurm_partition=NAME
executor: slurm
jobs: 200
local-cores: 2
latency-wait: 60
retries: 2
keep-going: true
