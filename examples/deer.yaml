# ecoepi run examples/deer.yaml
results: results/deer
studies:
  options:
    model: models/deer.yaml
    sweep:
      cull: {from: 0, to: 0.09, num: 10}
      wolves: {from: 0, to: 135, num: 10}
    uncertain:
      beta: "uniform(0.7, 0.9)"
      r: "normal(0.45, 0.015)"
      select: "lognormal(log(16), 0.2)"
    observe: [prevalence]
    events:
      gone: {ever: I < 1}
      safe: {always: deer > 5000}
      success: gone and safe
    target: success >= 0.9
    t_end: 30
    time_unit: years
    paths: 1024
