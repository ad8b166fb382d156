title: The healthy population once the disease is gone
species: {S: 4, I: 1}
parameters: {A: 2, mu: 0.5, beta: 0.05, gamma: 0.3, s1: 0.5, s2: 0.2}
labels: {S: Susceptible, I: Infected}
equations:
  dS: (A - mu*S - beta*S*I)*dt + s1*S*dB1
  dI: (beta*S - mu - gamma)*I*dt + s2*I*dB2
thresholds:
  R0: beta*A/mu/(mu + gamma + s2^2/2)
theorems:
  theorem_1:
    when: [R0 < 1]
    then: [extinct(I), law(S) == S^(-2 - 2*mu/s1^2)*exp(-2*A/(s1^2*S))]
  theorem_2:  # with a slip in the exponent
    when: [R0 < 1]
    then: [law(S) == S^(-2*mu/s1^2)*exp(-2*A/(s1^2*S))]
  theorem_3:
    then: [limsup(S + I) <= 10*A/mu]
