title: Holling type III predation with an infectious predator
source: >-
  Qin, Du and Hui, Dynamical behavior of a stochastic predator-prey model with Holling-type III
  functional response and infectious predator
species: {X: 1, Y_S: 0.5, Y_I: 0.5}  # the paper gives no start
parameters:
  r: 0.5
  K: 5/3
  beta: 0.128
  c: 0.52
  n: 0.4
  h: 0.32
  k: 0.13
  d: 0.5
  mu: 0.1
  delta: 0.046
  sigma11: 0.02
  sigma12: 0.01
  sigma21: 0.02
  sigma22: 0.045
  sigma31: 0.02
  sigma32: 0.3
labels: {X: Prey, Y_S: Susceptible predators, Y_I: Infected predators}
requires: [K > 0, d >= 0]
definitions:
  H: X^2/(d + X^2)
  N: Y_S + Y_I
equations:
  dX: (r*X*(1 - X/K) - c*H*Y_S - n*H*Y_I)*dt + X*(sigma11 + sigma12*X)*dB1
  dY_S: (h*H*Y_S - beta*Y_S*Y_I/N - mu*Y_S)*dt + Y_S*(sigma21 + sigma22*Y_S)*dB2
  dY_I: (k*H*Y_I + beta*Y_S*Y_I/N - (mu + delta)*Y_I)*dt + Y_I*(sigma31 + sigma32*Y_I)*dB3
thresholds:
  D: r + K*sigma11*sigma12 - K^2*sigma12^2
  rho1: (2*d*(h + k)*K/(d + K^2)^2 + (h + k)/d)/D  # its lower bound, the most favourable choice
  rho: >-
    (h + k)*K^2/(d + K^2) - rho1*(K^3*sigma12^2 + K^2*sigma11*sigma12 + K*sigma11^2/2)
    - 2*mu - beta - delta - sigma21^2 - sigma31^2
theorems:
  theorem_2:
    when: [D > 0, rho > 0]
    then: [stationary]
  theorem_3:
    when: [r < sigma11^2/2]
    then:
      - extinct(X)
      - extinct(Y_S)
      - extinct(Y_I)
      - growth_rate(X) <= r - sigma11^2/2
      - growth_rate(Y_S) <= -mu - 1/(2*(sigma21^-2 + sigma31^-2))
      - growth_rate(Y_I) <= -mu - 1/(2*(sigma21^-2 + sigma31^-2))
scenarios:
  coexistence: {}
  extinction: {sigma11: 1.02}
