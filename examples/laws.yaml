# ecoepi run examples/laws.yaml
results: results/laws
studies:
  healthy: {model: models/healthy_law.yaml}
