title: An SIR epidemic with pulse vaccination
source: >-
  After Shulgin, Stone and Agur (1998), Pulse vaccination strategy in the SIR epidemic model,
  Bulletin of Mathematical Biology 60, 1123-1148. The noise, the values and the statement are ours.
species: {S: 0.5, I: 0.1}
parameters: {p: 0.2, T: 4, mu: 0.1, beta: 1.5, gamma: 0.5, sigma: 0.1}
labels: {S: Susceptible, I: Infectious, p: Share vaccinated, T: Time between campaigns}
jumps:
  dP: {every: T}
equations:
  dS: (mu - beta*S*I - mu*S)*dt - p*S*dP
  dI: (beta*S - gamma - mu)*I*dt + sigma*I*dB
thresholds:
  S0: 1 - p*(exp(mu*T) - 1)/(mu*T*(p - 1 + exp(mu*T)))  # the mean of S without the disease
  R: beta*S0/(gamma + mu + sigma^2/2)
theorems:
  eradication:
    when: [R < 1]
    then: [extinct(I), time_average(S) == S0]
