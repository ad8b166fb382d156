title: Infected prey with a fear effect and cooperative hunting
source: >-
  Han and Zhou, Asymptotic properties of a stochastic eco-epidemiological model with fear effect
  and hunting cooperation
species: {S: 2, I: 0.8, y: 2}
parameters:
  c: 0.4
  p: 0.3
  r: 0.7
  a: 0.1
  delta: 0.1
  b: 0.01
  mu: 0.1
  m: 0.1
  beta: 0.5
  K1: 0.05
  K2: 0.1
  sigma1: 0.05
  sigma2: 0.05
  sigma3: 0.05
labels: {S: Susceptible prey, I: Infected prey, y: Predators}
requires: [K1 >= 0, K2 >= 0]
equations:
  dS: (r*S/(1 + K1*y) - mu*S - a*S^2 - beta*S*I/(1 + K2*y))*dt + sigma1*S*dB1
  dI: (beta*S*I/(1 + K2*y) - delta*I - (p + b*y)*I*y)*dt + sigma2*I*dB2
  dy: (c*(p + b*y)*I*y - m*y)*dt + sigma3*y*dB3
thresholds:
  Rp: c*p*(beta*(r - mu) - a*delta)/(m*beta^2)
  Rps: c*p*(beta*(r - mu - sigma1^2/2) - a*(delta + sigma2^2/2))/((m + sigma3^2/2)*beta^2)
theorems:
  theorem_2_1:
    when:
      - Rps > 1
      - m > sigma3^2/2
      - min(delta, m) > 2*max(sigma1^2, sigma2^2, sigma3^2)
    then: [stationary]
  theorem_3_1:
    when: [r - mu > sigma1^2/2, Rps < 0]
    then:
      - extinct(I)
      - growth_rate(I) <= beta*(r - mu - sigma1^2/2)/a - delta - sigma2^2/2
      - extinct(y)
  remark_3_1:
    when: [r - mu < sigma1^2/2]
    then: [extinct(S), extinct(I), extinct(y)]
  theorem_3_2:
    when: [r - mu > sigma1^2/2, K2 == 0, b == 0, 0 < Rps < 1]
    then:
      - extinct(y)
      - growth_rate(y) <= (Rps - 1)*(m + sigma3^2/2)
scenarios:
  coexistence: {}
  disease_free: {r: 0.25, a: 0.35, delta: 0.25}
  predator_extinction: {r: 0.5, a: 0.35, delta: 0.25, b: 0, K2: 0}
