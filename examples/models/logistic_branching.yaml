title: Logistic growth with demographic noise
source: >-
  After Lambert (2005), The branching process with logistic growth, Annals of Applied Probability
  15, 1506-1535, whose abstract states that it dies out. The values are ours.
species: {x: 5}
parameters: {r: 0.5, K: 10, v: 1}
labels: {x: Population, v: Variance of births and deaths per head}
equations:
  dx: r*x*(1 - x/K)*dt + sqrt(v*x)*dB
theorems:
  extinction:
    when: [v > 0]
    then: [extinct(x)]
