title: Two competitors with Lévy jumps
source: >-
  After Bao, Mao, Yin and Yuan (2011), Competitive Lotka-Volterra population dynamics with jumps,
  Nonlinear Analysis 74, 6601-6616. The values and the statements below are ours.
species: {x: 0.5, y: 0.5}
parameters: {r1: 0.6, r2: 0.4, a: 0.5, sigma: 0.1, lambda: 0.5, worst: 0.6}
labels: {x: The sensitive species, y: The hardy species, lambda: Rate of jumps, worst: Largest loss}
requires: [0 <= a < 1]
jumps:
  dN:
    rate: lambda
    marks: {u: "uniform(-worst, 0.2)"}
    compensated: true
equations:
  dx: x*(r1 - x - a*y)*dt + sigma*x*dB1 + u*x*dN
  dy: y*(r2 - y - a*x)*dt + sigma*y*dB2 + u/4*y*dN
thresholds:
  b1: r1 - sigma^2/2 - lambda*mean(u - log(1 + u))
  b2: r2 - sigma^2/2 - lambda*mean(u/4 - log(1 + u/4))
theorems:
  extinction:
    when: [b1 < 0]
    then: [extinct(x)]
  coexistence:
    when: [b1 > a*b2, b2 > a*b1]
    then: [persistent(x), persistent(y)]
