title: An SIS epidemic in a closed group, as reactions
species: {S: N - I, I: 2}
parameters: {N: 60, beta: 2, gamma: 1}
labels: {S: Susceptible, I: Infected}
reactions:
  - S + I -> 2 I; beta*S*I/N
  - I -> S; gamma*I
