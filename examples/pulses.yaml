# ecoepi run examples/pulses.yaml
results: results/pulses
defaults: {model: models/pulse_vaccination.yaml}
studies:
  campaigns:
    sweep:
      p: {from: 0.05, to: 0.95, num: 13}
      T: {from: 1, to: 13, num: 13}
    paths: 64
  one_point:
    t_end: 100
    analyses: [paths, noise_free]
