title: An SIS epidemic in two regimes
source: >-
  After Gray, Greenhalgh, Mao and Pan (2012), The SIS epidemic model with Markovian switching,
  Journal of Mathematical Analysis and Applications 394, 496-516. The values are ours.
species: {I: 0.3}
parameters: {beta1: 0.2, q: 0.2}
labels: {I: Share infectious, beta1: Transmission in regime 1, q: Rate of leaving regime 1}
regimes:
  generator: [[-q, q], [0.3, -0.3]]
  values: {beta: [beta1, 0.9], gamma: [0.5, 0.3]}
equations:
  dI: I*(beta*(1 - I) - gamma)*dt
thresholds:
  T0: mean(beta)/mean(gamma)
theorems:
  extinction:
    when: [T0 < 1]
    then: [extinct(I)]
  persistence:
    when: [T0 > 1]
    then: [persistent(I)]
