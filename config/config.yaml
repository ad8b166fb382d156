# A two-axis map for each built-in model, and a map of risk. docs/study-file.md explains the keys.
seed: 1
results: results
defaults:
  paths: 256
studies:
  holling3:
    model: holling3
    scenario: coexistence
    sweep:
      sigma11: {from: 0, to: 1.2, num: 25}
      beta: {from: 0.01, to: 0.25, num: 25}
    t_end: 1200
    dt: 0.04
  fear_cooperation:
    model: fear_cooperation
    scenario: coexistence
    sweep:
      noise: {from: 0, to: 0.36, num: 25, sets: [sigma1, sigma2, sigma3]}
      m: {from: 0.02, to: 0.26, num: 25}
    t_end: 800
    dt: 0.02
  ratio_dependent:
    model: ratio_dependent
    scenario: coexistence
    sweep:
      b: {from: 0.0002, to: 0.01, num: 25, log: true}
      d2: {from: 0.002, to: 0.05, num: 25}
    t_end: 5000
    dt: 0.2
  leslie_gower:
    model: leslie_gower
    scenario: predator_decline
    sweep:
      sigma2: {from: 0, to: 1.2, num: 25}
      sigma3: {from: 0, to: 1.2, num: 25}
    t_end: 1000
    dt: 0.04
  # How long the disease lasts, on both sides of its boundary. docs/method-risk.md has the method.
  leslie_gower_risk:
    model: leslie_gower
    sweep:
      sigma3: {from: 0.5, to: 1.2, num: 8}
      beta: {from: 1.2, to: 1.7, num: 6}
    t_end: 100
    dt: 0.02
    extinction_threshold: 1e-4
    risk: {species: [I], precision: 0.5, smallest: 1e-12}
