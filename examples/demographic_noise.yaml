# ecoepi run examples/demographic_noise.yaml
results: results/demographic_noise
defaults: {model: models/logistic_branching.yaml}
studies:
  risk:
    sweep:
      K: {from: 2, to: 30, num: 15}
      v: {from: 0.2, to: 3, num: 15}
    t_end: 200
  one_point:
    t_end: 200
    analyses: [paths, survival]
