# Models with exact answers. Each has true theorems, and the same theorems with one error planted.
# No error shows at the defaults. A language model wrote them, and derived the answers beforehand.
# The name of a false theorem starts with false_.

logistic:
  # ln x grows at r - s^2/2 while x is rare, and otherwise x averages (r - s^2/2)/a.
  species: {x: 1}
  parameters: {r: 1, a: 0.5, s: 0.15}
  equations: {dx: x*(r - a*x)*dt + s*x*dB}
  theorems:
    survival:
      when: [r > s^2/2]
      then: [stationary, time_average(x) == (r - s^2/2)/a]
    extinction:
      when: [r < s^2/2]
      then: [extinct(x), growth_rate(x) == r - s^2/2]
    false_no_ito_term:
      when: [r > 0]
      then: [persistent(x)]
    false_constant_in_the_condition:
      when: [r < s^2/1.8]
      then: [extinct(x)]
    false_constant_in_the_average:
      when: [r > s^2/2]
      then: [time_average(x) >= (r - s^2/2.5)/a]

sis:
  # Gray and others (2011). I grows at beta*N - g - (s*N)^2/2 while it is rare, whatever the noise.
  species: {I: 0.05}
  parameters: {beta: 1, N: 1, g: 0.5, s: 0.2}
  requires: [I < N]
  equations: {dI: I*(beta*(N - I) - g)*dt + s*I*(N - I)*dB}
  thresholds: {R: (beta*N - (s*N)^2/2)/g}
  theorems:
    endemic:
      when: [R > 1]
      then: [persistent(I)]
    false_square_of_the_size_lost:
      when: [(beta*N - s^2*N/2)/g > 1]
      then: [persistent(I)]

predation:
  # The prey alone averages A/a, so rare predators grow at c*A/a - D. With predators, the mean
  # growth of both is 0, which fixes both averages.
  species: {x: 1, y: 0.5}
  parameters: {r: 1, a: 1, b: 1, c: 1, d: 0.4, q: 0.3, s1: 0.1, s2: 0.1}
  definitions: {A: r - s1^2/2, D: d + s2^2/2}
  equations:
    dx: x*(r - a*x - b*y)*dt + s1*x*dB1
    dy: y*(c*x - d - q*y)*dt + s2*y*dB2
  theorems:
    coexistence:
      when: [c*A > a*D]
      then: [stationary, time_average(y) == (c*A - a*D)/(a*q + b*c)]
    prey_alone:
      when: [A > 0, c*A < a*D]
      then: [extinct(y), growth_rate(y) <= c*A/a - D, time_average(x) == A/a]
    false_noise_of_the_prey_forgotten:
      when: [A > 0, c*r > a*D]
      then: [persistent(y)]
    false_prey_need_not_survive:
      when: [c*A < a*D]
      then: [growth_rate(y) <= c*A/a - D]

competition:
  # Each species alone averages A/a, and the other grows there at its own A less that times c.
  # Where neither can invade, the start decides who wins.
  species: {x: 1, y: 1}
  parameters: {r1: 1, r2: 0.8, a1: 1, a2: 1, c1: 0.5, c2: 1.5, s1: 0.1, s2: 0.1}
  definitions: {A1: r1 - s1^2/2, A2: r2 - s2^2/2}
  equations:
    dx: x*(r1 - a1*x - c1*y)*dt + s1*x*dB1
    dy: y*(r2 - a2*y - c2*x)*dt + s2*y*dB2
  theorems:
    exclusion:
      when: [A1 > 0, A2 > 0, A2 < c2*A1/a1, A1 > c1*A2/a2]
      then: [extinct(y), persistent(x)]
    false_from_every_start:
      when: [A1 > 0, A2 > 0, A2 < c2*A1/a1, A1 > 0.7*c1*A2/a2]
      then: [extinct(y)]

closed_epidemic:
  # S + I keeps its initial value, which takes the place of N in the threshold.
  species: {S: 0.9, I: 0.1}
  parameters: {beta: 0.3, g: 0.5, s: 0.1, N: 1}
  equations:
    dS: (g*I - beta*S*I)*dt - s*S*I*dB
    dI: (beta*S*I - g*I)*dt + s*S*I*dB
  theorems:
    dies_out:
      when: [S + I == N, beta*N < g]
      then: [extinct(I)]
    false_start_not_counted_in_full:
      when: [beta*S < g]
      then: [extinct(I)]

catastrophes:
  # Each jump adds ln(1 - p) to ln x, which is less than -p.
  species: {x: 1}
  parameters: {r: 1, a: 1, s: 0.1, lambda: 0.5, p: 0.1}
  requires: [p < 1]
  jumps: {dN: {rate: lambda, compensated: false}}
  equations: {dx: x*(r - a*x)*dt + s*x*dB - p*x*dN}
  theorems:
    survival:
      when: [r - s^2/2 + lambda*log(1 - p) > 0]
      then: [persistent(x)]
    false_logarithm_linearised:
      when: [r - s^2/2 - lambda*p > 0]
      then: [persistent(x)]

two_regimes:
  # The chain is in regime 1 for the share q2/(q1 + q2) of the time.
  species: {x: 1}
  parameters: {r1: 1, r2: -0.5, q1: 1, q2: 1, a: 1, s: 0.1}
  regimes: {generator: [[-q1, q1], [q2, -q2]], values: {r: [r1, r2]}}
  equations: {dx: x*(r - a*x)*dt + s*x*dB}
  theorems:
    extinction:
      when: [mean(r) < s^2/2]
      then: [extinct(x)]
    false_weights_swapped:
      when: [(q1*r1 + q2*r2)/(q1 + q2) < s^2/2]
      then: [extinct(x)]

latent_stage:
  # Noise acts on E and I alike, so together they grow at the leading eigenvalue less s^2/2. It is
  # 0 where beta*k = (k + m + s^2/2)*(g + m + s^2/2).
  species: {E: 0.01, I: 0.01}
  parameters: {beta: 1, k: 1, g: 0.5, m: 0.01, s: 0.1}
  definitions: {M: m + s^2/2}
  equations:
    dE: (beta*I/(1 + I) - (k + m)*E)*dt + s*E*dB
    dI: (k*E - (g + m)*I)*dt + s*I*dB
  theorems:
    dies_out:
      when: [beta*k < (k + M)*(g + M)]
      then: [extinct(E + I)]
    false_deaths_while_latent_forgotten:
      when: [beta > g + M]
      then: [persistent(I)]

saturated_incidence:
  # Without I, S comes to rest at A/mu, and I then grows at beta*S - (s*S)^2/2 less its losses.
  species: {S: 0.8, I: 0.1, R: 0.1}
  parameters: {A: 0.1, mu: 0.1, beta: 0.8, a: 0.5, cure: 0.2, waning: 0.1, deaths: 0.05, s: 0.1}
  equations:
    dS: (A - beta*S*I/(1 + a*I) - mu*S + waning*R)*dt - s*S*I/(1 + a*I)*dB
    dI: (beta*S*I/(1 + a*I) - (mu + cure + deaths)*I)*dt + s*S*I/(1 + a*I)*dB
    dR: (cure*I - (mu + waning)*R)*dt
  theorems:
    endemic:
      when: [beta*A/mu - (s*A/mu)^2/2 > mu + cure + deaths]
      then: [persistent(I)]
    false_no_ito_term:
      when: [beta*A/mu > mu + cure + deaths]
      then: [persistent(I)]

lognormal_transmission:
  # ln beta is an Ornstein-Uhlenbeck process of variance s^2/(2*k), so beta averages
  # b*exp(s^2/(4*k)). Papers prove the theorem with half of that exponent.
  species: {S: 0.8, I: 0.1, R: 0.1}
  variables: {z: 0}
  parameters: {A: 0.1, mu: 0.1, b: 0.8, cure: 0.2, deaths: 0.05, k: 1, s: 0.2}
  equations:
    dS: (A - b*exp(z)*S*I - mu*S)*dt
    dI: (b*exp(z)*S*I - (mu + cure + deaths)*I)*dt
    dR: (cure*I - mu*R)*dt
    dz: -k*z*dt + s*dB
  theorems:
    endemic:
      when: [b*exp(s^2/(8*k))*A/mu > mu + cure + deaths]
      then: [persistent(I)]
    false_deaths_lost:
      when: [b*exp(s^2/(8*k))*A/mu > mu + cure]
      then: [persistent(I)]
