# ecoepi run examples/delays.yaml
results: results/delays
defaults: {model: models/blowflies.yaml}
studies:
  recruitment:
    sweep:
      P: {from: 0.05, to: 0.35, num: 13}
      tau: {from: 0, to: 24, num: 13}
    set: {sigma: 0.3}
    paths: 64
    t_end: 2000
    dt: 0.05
  cycles:
    t_end: 300
    analyses: [paths, noise_free]
