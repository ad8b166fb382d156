# ecoepi run examples/regimes.yaml
results: results/regimes
defaults: {model: models/sis_with_regimes.yaml}
studies:
  switching:
    sweep:
      beta1: {from: 0, to: 0.6, num: 13}
      q: {from: 0.02, to: 0.32, num: 13}
    paths: 64
  one_point:
    t_end: 100
