title: Nicholson's blowflies
source: >-
  A continuous form of the model blowflies1 in the R package pomp, with that model's values of P,
  delta and N0, rounded. The noise and the delay are ours. Time is in days.
species: {N: 500}
parameters: {P: 3.28, delta: 0.16, N0: 680, tau: 14, sigma: 0.1}
labels: {N: Adults, P: Recruits per adult and day, tau: Days from egg to adult}
equations:
  dN: (P*N(t - tau)*exp(-N(t - tau)/N0) - delta*N)*dt + sigma*N*dB
theorems:
  extinction:
    when: [P < delta]
    then: [extinct(N)]
