# A large study for a Slurm cluster: 40,000 points and tens of core-hours. See docs/clusters.md.
#   snakemake --profile slurm --configfile config/hpc.yaml
seed: 1
results: results/hpc
studies:
  holling3_fine:
    model: holling3
    scenario: coexistence
    sweep:
      sigma11: {from: 0, to: 1.2, num: 100}
      beta: {from: 0.01, to: 0.25, num: 100}
      sigma32: [0, 0.1, 0.3, 0.6]
    paths: 1024
    t_end: 2000
    dt: 0.01
    keep_paths: 0
    refine: 3
cluster:
  # account: my-project
  # partition: compute
  # interface: ib0
  worker_cores: 16
  worker_memory: 12GB
  walltime: "01:00:00"
  study_walltime: "04:00:00"
  max_jobs: 16
