title: Ratio-dependent predation on infected prey
source: >-
  Ma and Ren (2021), On the dynamics of a stochastic ratio-dependent predator-prey system with
  infection for the prey, Open Journal of Applied Sciences 11, 440-457
species: {S: 5, I: 5, P: 2}
parameters:
  r: 0.1
  k: 9
  b: 0.007
  m: 1
  alpha: 0.02
  beta: 0.02
  c: 0.8
  d1: 0.1
  d2: 0.05
  sigma1: 0.05
  sigma2: 0.1
  sigma3: 0.1
labels: {S: Susceptible prey, I: Infected prey, P: Predators}
requires: [k > 0, m >= 0]
definitions:
  Q: m*P + S + I
equations:
  dS: (r*S*(1 - S/k) - alpha*S*P/Q - b*S*I)*dt + sigma1*S*dB1
  dI: (b*S*I - d1*I - beta*I*P/Q)*dt + sigma2*I*dB2
  dP: (c*(alpha*S + beta*I)*P/Q - d2*P)*dt + sigma3*P*dB3
thresholds:
  R0: b*k/d1
  R0s: b*k*(r - sigma1^2/2)/(r*(d1 + sigma2^2/2))
  R0s_hat: >-
    (r + d2 + sigma3^2/2 - sigma1^2/2 - alpha/m - c*alpha - c*beta)
    /(r/(b*k)*(d1 + beta/m + sigma2^2/2))
theorems:
  theorem_3_2:
    when: [r > sigma1^2/2, alpha + beta < (d2 + sigma3^2/2)/c, R0s < 1]
    then:
      - extinct(I)
      - growth_rate(I) <= (d1 + sigma2^2/2)*(R0s - 1)
      - extinct(P)
      - growth_rate(P) <= c*(alpha + beta) - d2 - sigma3^2/2
      - time_average(S) == k*(r - sigma1^2/2)/r
  theorem_3_3:
    when: [r > sigma1^2/2, alpha + beta < (d2 + sigma3^2/2)/c, R0s > 1]
    then: [persistent(S), persistent(I), extinct(P)]
  theorem_4_2:
    when: [R0s_hat > 1, sigma2^2 < 2*d1, sigma3^2 < 2*d2]
    then: [stationary]
scenarios:
  disease_free: {}
  endemic: {b: 0.015, sigma1: 0.1}
  coexistence: {d1: 0.01, d2: 0.01, sigma1: 0.02, sigma2: 0.02, sigma3: 0.02, P: 5}
  coexistence_low_noise: {d1: 0.01, d2: 0.01, sigma1: 0.01, sigma2: 0.01, sigma3: 0.01, P: 5}
