title: A wasting disease in deer, with a cull and wolves
source: The values are invented, to illustrate the method.
species: {S: 9500, I: 500}
parameters:
  r: 0.45  # births per deer and year, when deer are few
  K: 18000
  mu: 0.2  # deaths per deer and year
  beta: 0.8  # infections per infected deer and year
  alpha: 0.35  # further deaths of the infected
  cull: 0  # the share of the herd that is shot in a year
  wolves: 0
  kill: 0.0005  # the share of the healthy deer that one wolf takes in a year
  select: 16  # wolves take the infected so many times as often, and the cull four times
  sigma: 0.05
labels:
  S: Healthy deer
  I: Infected deer
  deer: All deer
  prevalence: Share infected
  cull: Share culled in a year
definitions:
  deer: S + I
  prevalence: I/deer
  taken: cull + kill*wolves
equations:
  dS: (r*deer*(1 - deer/K) - (mu + taken + beta*prevalence)*S)*dt + sigma*S*dB1
  dI: (beta*S/deer - mu - alpha - 4*cull - select*kill*wolves)*I*dt + sigma*I*dB1 + 0.15*I*dB2
