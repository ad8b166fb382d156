# Models that mislead a single run of fixed length. cases.yaml explains the keys.

closed_population:
  # S + I = 1, so I invades at beta - gamma - sigma^2/2, whatever the start.
  model: |
    species: {S: 0.7, I: 0.3}
    parameters: {beta: 0.5, gamma: 0.4, sigma: 0.1}
    equations:
      dS: (gamma*I - beta*S*I)*dt - sigma*S*I*dB
      dI: (beta*S*I - gamma*I)*dt + sigma*S*I*dB
    thresholds: {rate: beta - gamma - sigma^2/2}
    theorems:
      true_persistence: {when: [rate > 0], then: [persistent(I)]}
      true_extinction: {when: [rate < 0], then: [extinct(I), growth_rate(I) == rate]}
      false_extinction: {when: [rate > 0], then: [extinct(I)]}
  study: {sweep: {beta: [0.3, 0.5, 0.7]}, paths: 64}
  fate: {S: [persistent, persistent, persistent]}
  boundary: {I: 0.405, S: none}

births_balance_deaths:
  # The same conservation, hidden in mu*(S + I + R).
  model: |
    species: {S: 600, I: 300, R: 100}
    parameters: {beta: 0.5, mu: 0.05, gamma: 0.2, sigma: 0.05}
    definitions: {N: S + I + R}
    equations:
      dS: (mu*N - beta*S*I/N - mu*S)*dt - sigma*S*I/N*dB
      dI: (beta*S*I/N - (gamma + mu)*I)*dt + sigma*S*I/N*dB
      dR: (gamma*I - mu*R)*dt
  study: {sweep: {beta: [0.15, 0.4]}, paths: 64}
  fate: {S: [persistent, persistent], I: [extinct, persistent]}
  boundary: {I: 0.25125}

human_demography:
  # Without I, S creeps to N at the rate mu, so I invades at beta - gamma - mu - sigma^2/2.
  model: |
    species: {S: 800000, I: 100}
    parameters: {N: 1e6, mu: 4e-5, beta: 0.3, gamma: 0.1, sigma: 0.02}
    equations:
      dS: (mu*N - beta*S*I/N - mu*S)*dt
      dI: (beta*S*I/N - (gamma + mu)*I)*dt + sigma*I*dB
    thresholds: {R0s: beta/(gamma + mu + sigma^2/2)}
    theorems:
      true_persistence: {when: [R0s > 1], then: [persistent(I)]}
      true_disease_free: {when: [R0s < 1], then: [extinct(I), time_average(S) == N]}
  study: {sweep: {beta: [0.05, 0.11, 0.15]}, paths: 64}
  boundary: {I: 0.10024}

exact_rate_near_the_threshold:
  # ln(x)/t tends to r - s^2/2, but slowly: the crowding term still counts at t = 1000.
  model: |
    species: {x: 1}
    parameters: {r: 0.12, s: 0.5}
    equations:
      dx: x*(r - x)*dt + s*x*dB
    theorems:
      true_rate: {when: [r < s^2/2], then: [growth_rate(x) == r - s^2/2]}
  study: {sweep: {r: [0.1, 0.115, 0.12]}}

nonlinear_noise:
  # Constant inflow, so S cannot die out. The means are by quadrature of the stationary density.
  model: |
    species: {S: 1}
    parameters: {s: 0.8}
    equations:
      dS: (1 - 0.5*S)*dt + (0.2 + s*S)*S*dB
    theorems:
      true_persistence: {then: [persistent(S)]}
  study: {sweep: {s: [0.8, 1.5]}, seed: 2}
  values: [[time_average, S, [1.0284, 0.7384], 0.02]]

window_of_part_periods:
  # The rate is b - g - s^2/2 for every period T.
  model: |
    species: {I: 0.3}
    parameters: {b: 0.5, g: 0.5, s: 0.3, T: 52}
    equations:
      dI: I*(b*(1 + 0.8*sin(2*pi*t/T))*(1 - I) - g)*dt + s*I*(1 - I)*dB
    theorems:
      true_rate: {then: [extinct(I), growth_rate(I) <= b - g - s^2/2]}
  study: {sweep: {T: [12, 52, 90]}, paths: 64, t_end: 500, dt: 0.02}

yearly_season:
  model: |
    species: {I: 0.01}
    parameters: {beta: 0.2, gamma: 0.2, sigma: 0.02}
    equations:
      dI: (beta*(1 + 0.5*sin(2*pi*t/365))*(1 - I) - gamma)*I*dt + sigma*I*dB
  study: {sweep: {beta: [0.18, 0.22, 0.3]}, paths: 64}
  fate: {I: [extinct, persistent, persistent]}
  boundary: {I: 0.2002}

strict_bounds_of_zero:
  # Papers state extinction as a rate < 0, and persistence in the mean as an average > 0.
  model: |
    species: {x: 1}
    parameters: {r: 0.5, sigma: 0.3}
    equations:
      dx: r*x*(1 - x)*dt + sigma*x*dB
    theorems:
      false_extinction: {when: [r > sigma^2/2], then: [growth_rate(x) < 0]}
      false_persistence: {when: [r < sigma^2/2], then: [time_average(x) > 0]}
      true_extinction: {when: [r < sigma^2/2], then: [growth_rate(x) < 0]}
      true_persistence: {when: [r > sigma^2/2], then: [time_average(x) > 0]}
  study: {sweep: {sigma: [0.3, 1.5]}, paths: 64}

heteroclinic_cycle:
  # Every species can invade, yet for a + b > 2 paths cycle ever closer to the boundary and none
  # persists (Hening, Nguyen and Schreiber, arXiv:2004.00535).
  model: |
    species: {x: 0.3, y: 0.35, z: 0.25}
    parameters: {a: 0.8, b: 1.3, s: 0.05}
    equations:
      dx: x*(1 - x - a*y - b*z)*dt + s*x*dB1
      dy: y*(1 - b*x - y - a*z)*dt + s*y*dB2
      dz: z*(1 - a*x - b*y - z)*dt + s*z*dB3
    theorems:
      true_repelling: {when: [a + b < 2], then: [persistent(x)]}
      false_attracting: {when: [a + b > 2], then: [persistent(x)]}
  study: {sweep: {b: [1.1, 1.8, 2]}}
  fate: {x: [persistent, not persistent, not persistent]}

neutral_cycles:
  # x + y - (ln x + ln y)/2 drifts up at s^2/2, so with noise there is no interior stationary law.
  # Yet both keep coming back, so no fate but `undecided` is true.
  model: |
    species: {x: 1, y: 0.5}
    parameters: {s: 0.1}
    equations:
      dx: x*(0.5 - y)*dt + s*x*dB1
      dy: y*(x - 0.5)*dt + s*y*dB2
  study: {paths: 64}
  fate: {x: [undecided], y: [undecided]}

priority_effect:
  # Neither can invade the other (both rates are -0.49), so from every start either may win.
  model: |
    species: {x: 0.5, y: 0.5}
    parameters: {a: 1.5, s: 0.2}
    equations:
      dx: x*(1 - x - a*y)*dt + s*x*dB1
      dy: y*(1 - y - a*x)*dt + s*y*dB2
    theorems:
      false_exclusion: {then: [extinct(x)]}
  study: {sweep: {x: [0.25, 0.35, 0.5, 0.7]}}
  fate: {x: [bistable, bistable, bistable, bistable]}

heavy_tailed_mean:
  # The stationary law is inverse gamma with mean 1 for every s. Paths rarely show it at s = 3.
  model: |
    species: {x: 1}
    parameters: {s: 3}
    equations:
      dx: (0.1 - 0.1*x)*dt + s*x*dB
    theorems:
      true_mean: {then: [time_average(x) == 1]}
      false_bound: {then: [time_average(x) <= 0.8]}
  may_stay_open: true

heavy_tailed_rate:
  # The rate holds the second moment of S, which is barely finite: it is -0.645.
  model: |
    species: {S: 1, I: 0.5}
    parameters: {c: 2.2, k: 0.2, s1: 1.4, s2: 0.3}
    equations:
      dS: (2 - S - c*S*I/(1 + I))*dt + s1*S*dB1 - k*S*I/(1 + I)*dB3
      dI: (c*S*I/(1 + I) - I)*dt + s2*I*dB2 + k*S*I/(1 + I)*dB3
    theorems:
      true_extinction: {when: [2*c - 1 - s2^2/2 - 4*k^2/(2 - s1^2) < 0], then: [extinct(I)]}
  study: {paths: 64, t_end: 500, dt: 0.02}
  may_stay_open: true

small_units:
  # Both stages grow at -0.5 + sqrt(0.04 + b/2) when rare, for any K.
  model: |
    species: {J: 1e-4, A: 1e-4}
    parameters: {b: 1, K: 1e-4}
    equations:
      dJ: (b*A*exp(-A/K) - 0.7*J)*dt
      dA: (0.5*J - 0.3*A)*dt
  study: {sweep: {b: [0.2, 0.38, 0.46, 1]}, paths: 4}
  fate: {J: [extinct, extinct, persistent, persistent]}
  boundary: {J: 0.42, A: 0.42}

one_epidemic:
  # R' = gamma*I and R <= 1, so I dies out for every beta, while S and R tend to positive limits.
  model: |
    species: {S: 0.99, I: 0.01, R: 0}
    parameters: {beta: 0.3, gamma: 0.1, sigma: 0.05}
    equations:
      dS: -beta*S*I*dt - sigma*S*I*dB
      dI: (beta*S*I - gamma*I)*dt + sigma*S*I*dB
      dR: gamma*I*dt
    theorems:
      true_end: {then: [extinct(I)]}
  study: {sweep: {beta: [0.05, 0.3]}, paths: 64}
  boundary: {R: none}

log_axis_with_recruitment:
  # S has no invasion rate, so its panel on the log axis is empty.
  model: |
    species: {S: 1, I: 0.5}
    parameters: {beta: 1, s: 0.1}
    equations:
      dS: (1 - S - beta*S*I)*dt + s*S*dB1
      dI: (beta*S - 1)*I*dt + s*I*dB2
  study: {sweep: {beta: {from: 0.1, to: 10, num: 4, log: true}}, paths: 16, t_end: 50}
  fate: {I: [extinct, extinct, persistent, persistent]}
