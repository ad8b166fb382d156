# ecoepi run examples/jumps.yaml
results: results/jumps
defaults: {model: models/competition_with_jumps.yaml}
studies:
  jumps:
    sweep:
      lambda: {from: 0, to: 4, num: 13}
      worst: {from: 0.1, to: 0.95, num: 13}
    paths: 64
