# ecoepi run examples/reactions.yaml
results: results/reactions
defaults:
  model: models/sis_reactions.yaml
  t_end: 50
  paths: 4096
  risk: {species: [I], precision: 0.1}
studies:
  exact: {}
  diffusion: {reaction_noise: diffusion}
  mean: {reaction_noise: none}
