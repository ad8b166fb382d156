# yaml-language-server: $schema=../schemas/study.json
seed: 1
results: results
studies:
  first_map:
    model: ../models/my_model.yaml  # relative to this file, or a built-in name
    sweep:
      sigma1: {from: 0, to: 1.6, num: 17}
      m: {from: 0.1, to: 1.3, num: 17}
    paths: 128
    t_end: 500
# For `snakemake --profile slurm`:
# cluster: {account: my-project, partition: compute, worker_cores: 8, max_jobs: 4}
