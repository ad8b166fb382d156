# yaml-language-server: $schema=../schemas/model.json
title: Predators and logistic prey in a noisy environment
species: {x: 1, y: 0.5}  # with their initial values
parameters: {r: 1, K: 2, a: 1, c: 0.5, m: 0.4, sigma1: 0.3, sigma2: 0.2}
labels: {x: Prey, y: Predators}
requires: [K > 0]
equations:  # Ito; write every product with *
  dx: (r*x*(1 - x/K) - a*x*y)*dt + sigma1*x*dB1
  dy: (c*a*x*y - m*y)*dt + sigma2*y*dB2
thresholds:
  R: c*a*K/(m + sigma2^2/2)
theorems:
  predator_extinction:
    when: [R < 1]
    then: [extinct(y)]
  total_extinction:
    when: [r < sigma1^2/2]
    then: [extinct(x), extinct(y), growth_rate(x) <= r - sigma1^2/2]
