# Reaching zero, jumps, pulses, regimes and delays, with exact answers. cases.yaml explains the keys.
# A tolerance on a probability is four of its standard errors.

birth_and_death:
  # Feller's diffusion: P = exp(-2*r*x/(v*(1 - exp(-r*t)))), with r = b - d and v = b + d.
  model: |
    species: {x: 3}
    parameters: {b: 1, d: 1}
    equations:
      dx: (b - d)*x*dt + sqrt((b + d)*x)*dB
  study: {sweep: {d: [0.5, 1, 2]}, paths: 8192, t_end: 5}
  values:
    - [extinction_probability, x, [0.1132, 0.5488, 0.9865], 0.02]
    - [failed_paths, x, [0, 0, 0], 0]

logistic_with_demographic_noise:
  # It is absorbed in finite time with probability 1 (Feller's test), however long that takes.
  model: |
    species: {x: 10}
    parameters: {sigma: 0.5}
    equations:
      dx: x*(1 - x/10)*dt + sigma*sqrt(x)*dB
    theorems:
      true_extinction: {then: [extinct(x)]}
  study: {sweep: {sigma: [0.5, 1.2]}}
  may_stay_open: true

fed_with_root_noise:
  # Cox-Ingersoll-Ross. The mean is 1 for every s; from s^2 = 2 it touches 0 and comes back.
  # The chances of passing 1e-6 by t = 1000 are from the backward equation.
  model: |
    species: {x: 1}
    parameters: {s: 1}
    equations:
      dx: (1 - x)*dt + s*sqrt(x)*dB
  study: {sweep: {s: [1.1, 1.2, 2]}, paths: 512}
  fate: {x: [persistent, persistent, persistent]}
  values:
    - [time_average, x, [1, 1, 1], 0.02]
    - [extinction_probability, x, [0.1145, 0.9014, 1], 0.057]

levy_jumps:
  # x grows at r - sigma^2/2 - lambda*E[u - log(1 + u)] when rare, and averages that if positive.
  model: |
    species: {x: 0.5}
    parameters: {r: 0.5, sigma: 0.2, lambda: 0.5}
    jumps:
      dN:
        rate: lambda
        marks: {u: "uniform(-0.8, 0.4)"}
        compensated: true
    equations:
      dx: x*(r - x)*dt + sigma*x*dB + u*x*dN
    thresholds:
      b: r - sigma^2/2 - lambda*mean(u - log(1 + u))
    theorems:
      true_mean: {when: [b > 0], then: [time_average(x) == b]}
      true_rate: {when: [b < 0], then: [growth_rate(x) == b]}
      false_without_jumps: {when: [r > sigma^2/2, b < 0], then: [persistent(x)]}
  study: {sweep: {r: [0.04, 0.5]}}
  boundary: {x: 0.0896}
  values: [[b, x, [-0.049605, 0.410395], 1e-5]]

two_regimes:
  # The SIS model under telegraph noise of Gray, Greenhalgh, Mao and Pan (2012). Its stationary
  # shares are 0.75 and 0.25, so the boundary is where 0.75*beta1 + 0.225 = 0.45.
  model: |
    species: {I: 0.3}
    parameters: {beta1: 0.2, q: 0.1}
    regimes:
      generator: [[-q, q], [0.3, -0.3]]
      values: {beta: [beta1, 0.9], gamma: [0.5, 0.3]}
    equations:
      dI: I*(beta*(1 - I) - gamma)*dt
    thresholds:
      T0: mean(beta)/mean(gamma)
    theorems:
      true_extinction: {when: [T0 < 1], then: [growth_rate(I) == mean(beta - gamma)]}
      true_persistence: {when: [T0 > 1], then: [persistent(I)]}
  study: {sweep: {beta1: [0.1, 0.5]}}
  boundary: {I: 0.3}

delayed_infection:
  # When rare, I grows at the real root of z + gamma = beta*exp(-z*tau).
  model: |
    species: {I: 0.1}
    parameters: {beta: 0.4, gamma: 0.5, tau: 2}
    equations:
      dI: (beta*(1 - I)*I(t - tau) - gamma*I)*dt
  study: {sweep: {beta: [0.2, 0.4, 0.8]}, paths: 4}
  fate: {I: [extinct, extinct, persistent]}
  values: [[invasion_rate, I, [-0.20102, -0.0542, 0.12413], 0.001]]

pulse_vaccination:
  # Without I, S averages 1 - p*(E - 1)/(mu*T*(p - 1 + E)) over a period, with E = exp(mu*T).
  model: |
    species: {S: 0.5, I: 0.1}
    parameters: {p: 0.3, T: 2, mu: 0.1, beta: 1.5, gamma: 0.5, sigma: 0.1}
    jumps:
      dP: {every: T}
    equations:
      dS: (mu - beta*S*I - mu*S)*dt - p*S*dP
      dI: (beta*S - gamma - mu)*I*dt + sigma*I*dB
  study: {sweep: {p: [0.15, 0.25, 0.27, 0.4]}, paths: 64}
  fate: {I: [persistent, any, any, extinct]}
  boundary: {I: 0.25885}

brownian_motion_with_drift:
  # P(T < t) = Phi((-x - m*t)/sqrt(t)) + exp(-2*m*x)*Phi((-x + m*t)/sqrt(t)), here at a long step.
  model: |
    species: {x: 1}
    parameters: {m: 0}
    equations:
      dx: m*dt + dB
  study: {sweep: {m: [-0.3, 0, 0.3]}, paths: 16384, t_end: 2, dt: 0.05}
  fate: {x: [extinct, extinct, not extinct]}
  values:
    - [extinction_probability, x, [0.6236, 0.4795, 0.3422], 0.016]
    - [failed_paths, x, [0, 0, 0], 0]

powers_of_x_as_noise:
  # With p = 2*(1 - g), P(T < t) = Q(1/p, 2*x^p/(p^2*t)), where Q is the incomplete gamma function.
  model: |
    species: {x: 1}
    parameters: {g: 0.5}
    equations:
      dx: x^g*dB
    theorems:
      true_extinction: {then: [extinct(x), growth_rate(x) < -1000]}
      false_persistence: {then: [persistent(x)]}
  study: {sweep: {g: [0.25, 0.5, 0.75]}, paths: 8192, t_end: 4, extinction_threshold: 1e-30}
  values: [[extinction_probability, x, [0.6273, 0.6065, 0.406], 0.022]]

wright_and_fisher:
  # A is fixed with probability (1 - exp(-2*s*A))/(1 - exp(-2*s)), and is otherwise lost.
  model: |
    species: {A: 0.3, a: 0.7}
    parameters: {s: 0}
    equations:
      dA: s*A*a*dt + sqrt(A*a)*dB
      da: -s*A*a*dt - sqrt(A*a)*dB
    theorems:
      false_loss: {then: [extinct(A)]}
  study: {sweep: {s: [-1, 0, 2]}, paths: 8192, t_end: 20}
  fate: {A: [bistable, bistable, bistable]}
  values:
    - [extinct_at_end, A, [0.8713, 0.7, 0.2882], 0.021]
    - [extinct_at_end, a, [0.1287, 0.3, 0.7118], 0.021]

reflected_ornstein_uhlenbeck:
  # Its stationary law is the normal one, with mean a and variance 1/2, cut off at 0.
  model: |
    species: {x: 1}
    parameters: {a: 1}
    equations:
      dx: (a - x)*dt + dB
  study: {sweep: {a: [0.1, 1]}, t_end: 300}
  fate: {x: [persistent, persistent]}
  values: [[time_average, x, [0.6021, 1.113], 0.012]]

constant_harvest:
  # Above h = 1/4 there is no equilibrium. Below it, any noise takes x to 0 sooner or later.
  model: |
    species: {x: 1}
    parameters: {h: 0.1, sigma: 0}
    equations:
      dx: (x*(1 - x) - h)*dt + sigma*x*dB
  study: {sweep: {sigma: [0, 0.05], h: [0.1, 0.3]}, paths: 16, t_end: 200}
  fate: {x: [bistable, extinct, extinct, extinct]}
  values: [[extinction_probability, x, [0, 1, 0, 1], 0]]

sis_with_demographic_noise:
  # I is bounded and can reach 0, so it does. S is fed, and is left with everybody.
  model: |
    species: {S: 990, I: 10}
    parameters: {beta: 2, gamma: 1}
    definitions: {infection: beta*S*I/(S + I)}
    equations:
      dS: (gamma*I - infection)*dt - sqrt(infection)*dB1 + sqrt(gamma*I)*dB2
      dI: (infection - gamma*I)*dt + sqrt(infection)*dB1 - sqrt(gamma*I)*dB2
    theorems:
      true_end: {then: [extinct(I), time_average(S) == 1000]}
      false_endemic_state: {when: [beta > gamma], then: [persistent(I)]}
  study: {sweep: {beta: [0.5, 2]}, paths: 64, t_end: 100}
  fate: {S: [persistent, persistent], I: [extinct, extinct]}

few_predators_on_many_prey:
  # The predators are absorbed in the end. The prey then average r - sigma^2/2, if that is positive.
  model: |
    species: {x: 0.5, y: 0.5}
    parameters: {r: 1, sigma: 0.4}
    equations:
      dx: x*(r - x - y)*dt + sigma*x*dB1
      dy: y*(x - 0.3)*dt + 0.02*sqrt(y)*dB2
    theorems:
      true_prey: {when: [r > sigma^2/2], then: [time_average(x) == r - sigma^2/2]}
  study: {sweep: {r: [0.02, 1]}, paths: 32}
  fate: {x: [extinct, persistent], y: [extinct, extinct]}

branching_that_may_escape:
  # Even when nearly every path is absorbed, some grow for ever. Strong enough noise prevents that.
  model: |
    species: {x: 0.1}
    parameters: {sigma: 0}
    equations:
      dx: 0.05*x*dt + sigma*x*dB1 + sqrt(x)*dB2
  study: {sweep: {sigma: [0, 0.5]}, paths: 16, t_end: 100}
  fate: {x: [undecided, extinct]}

catastrophes:
  # x grows at r + lambda*log(1 - p) when rare, and averages that if it is positive.
  model: |
    species: {x: 0.5}
    parameters: {r: 0.5, p: 0.6, lambda: 0.3}
    jumps:
      dN: {rate: lambda, compensated: false}
    equations:
      dx: x*(r - x)*dt - p*x*dN
    thresholds:
      b: r + lambda*log(1 - p)
    theorems:
      true_mean: {when: [b > 0], then: [time_average(x) == b]}
      true_rate: {when: [b < 0], then: [growth_rate(x) == b]}
      false_mean_loss: {when: [r > lambda*p, b < 0], then: [persistent(x)]}
  study: {sweep: {r: [0.2, 0.6]}, paths: 64}
  boundary: {x: 0.27489}

total_catastrophe:
  # The first jump ends it, so P = 1 - exp(-lambda*t), and it is certain in the end.
  model: |
    species: {x: 0.5}
    parameters: {lambda: 0.01}
    jumps:
      dN: {rate: lambda, compensated: false}
    equations:
      dx: x*(1 - x)*dt - x*dN
  study: {sweep: {lambda: [0.000001, 0.01, 0.05]}, paths: 4096, t_end: 50}
  fate: {x: [extinct, extinct, extinct]}
  values: [[extinction_probability, x, [5e-05, 0.3935, 0.9179], 0.031]]

individuals_one_by_one:
  # Kendall's birth and death chain: P = (d*(exp(r*t) - 1)/(b*exp(r*t) - d))^3, with r = b - d.
  model: |
    species: {n: 3}
    parameters: {b: 1, d: 1}
    jumps:
      born: {rate: b*n, compensated: false}
      died: {rate: d*n, compensated: false}
    equations:
      dn: born - died
  study: {sweep: {d: [0.7, 1.5]}, paths: 8192, t_end: 4, dt: 0.5, settle: 0}
  fate: {n: [undecided, extinct]}
  values:
    - [extinction_probability, n, [0.2382, 0.8585], 0.02]
    - [failed_paths, n, [0, 0], 0]

seasonal_arrivals:
  # Campbell's theorem: x averages the mean rate times the mean size, over k.
  model: |
    species: {x: 0}
    parameters: {k: 0.5, size: 2}
    jumps:
      dN:
        rate: 1 + sin(t)
        marks: {u: exponential(size)}
        compensated: false
    equations:
      dx: -k*x*dt + u*dN
    theorems:
      true_mean: {then: [time_average(x) == mean(u)/k]}
      false_mean: {then: [time_average(x) <= 0.8*mean(u)/k]}
  study: {sweep: {k: [0.5, 2]}}
  fate: {x: [persistent, persistent]}
  values: [[time_average, x, [4, 1], 0.05]]

lognormal_jumps_in_prey_and_predator:
  # Each species loses sigma^2/2 + lambda*E[exp(u) - 1 - u] = 0.071097. Alone, x averages 1 less that.
  model: |
    species: {x: 0.5, y: 0.2}
    parameters: {m: 0.5, sigma: 0.2}
    jumps:
      dN:
        rate: 0.4
        marks: {u: "normal(-0.2, 0.5)"}
        compensated: true
    equations:
      dx: x*(1 - x - y)*dt + sigma*x*dB1 + (exp(u) - 1)*x*dN
      dy: y*(x - m)*dt + sigma*y*dB2 + (exp(u) - 1)*y*dN
    thresholds:
      loss: sigma^2/2 + 0.4*mean(exp(u) - 1 - u)
    theorems:
      true_prey: {when: [m < 1 - 2*loss], then: [time_average(x) == m + loss]}
  study: {sweep: {m: [0.5, 1.1]}, paths: 64}
  fate: {x: [persistent, persistent], y: [persistent, extinct]}
  boundary: {y: 0.85781}
  values: [[loss, x, [0.071097395, 0.071097395], 1e-8]]

pulse_harvest:
  # x grows at r + log(1 - p)/T when rare, and averages that. No pulse falls on a step.
  model: |
    species: {x: 0.5}
    parameters: {r: 0.5, p: 0.2, T: 0.73719, sigma: 0.1}
    jumps:
      dP: {every: T, first: 0.1234}
    equations:
      dx: x*(r - x)*dt + sigma*x*dB - p*x*dP
    thresholds:
      b: r - sigma^2/2 + log(1 - p)/T
    theorems:
      true_mean: {when: [b > 0], then: [time_average(x) == b]}
      true_rate: {when: [b < 0], then: [growth_rate(x) == b]}
  study: {sweep: {p: [0.1, 0.5]}, paths: 64}
  boundary: {x: 0.30574}

release_of_enemies:
  # y averages q/(m*T), so the pest can invade while that is below r.
  model: |
    species: {x: 0.5, y: 0}
    parameters: {r: 0.6, m: 0.5, q: 3, T: 17}
    jumps:
      dP: {every: T}
    equations:
      dx: x*(r - x - y)*dt + 0.1*x*dB
      dy: -m*y*dt + q*dP
    theorems:
      true_enemies: {then: [persistent(y), time_average(y) == q/(m*T)]}
  study: {sweep: {q: [3, 8]}, paths: 64}
  fate: {x: [persistent, extinct], y: [persistent, persistent]}
  boundary: {x: 5.05750}

everybody_vaccinated:
  # Each pulse takes S to exactly 0. Without I it averages 1 - (1 - exp(-mu*T))/(mu*T).
  model: |
    species: {S: 0.5, I: 0.1}
    parameters: {beta: 2, mu: 0.2, T: 5}
    jumps:
      dP: {every: T}
    equations:
      dS: (mu - beta*S*I - mu*S)*dt - S*dP
      dI: (beta*S - 0.5)*I*dt
  study: {sweep: {beta: [1, 2]}, paths: 4, t_end: 500}
  fate: {S: [persistent, persistent], I: [extinct, persistent]}
  boundary: {I: 1.35914}

yearly_maturation:
  # All juveniles leave at each pulse. A rare population is multiplied by E + s*b*(1 - E)/m in a
  # period, with E = exp(-m*T).
  model: |
    species: {J: 0.1, A: 0.1}
    parameters: {b: 1, m: 0.4, s: 0.5, T: 1.5}
    jumps:
      dP: {every: T}
    equations:
      dJ: b*A*dt - J*dP
      dA: -A*(m + A)*dt + s*J*dP
  study: {sweep: {b: [0.4, 1.6]}, paths: 4, t_end: 300}
  fate: {J: [extinct, persistent], A: [extinct, persistent]}
  values: [[invasion_rate, A, [-0.1704, 0.2483], 0.002]]

three_regimes:
  # The stationary shares are 6/11, 3/11 and 2/11.
  model: |
    species: {x: 0.5}
    parameters: {r1: 0.5}
    regimes:
      generator: [[-1, 1, 0], [0, -2, 2], [3, 0, -3]]
      start: 3
      values: {r: [r1, -0.4, 0.2], sigma: [0.1, 0.6, 0.3]}
    equations:
      dx: x*(r - x)*dt + sigma*x*dB
    thresholds:
      b: mean(r - sigma^2/2)
    theorems:
      true_mean: {when: [b > 0], then: [time_average(x) == b]}
      true_rate: {when: [b < 0], then: [growth_rate(x) == b]}
      false_first_regime: {when: [r1 > 0, b < 0], then: [persistent(x)]}
  study: {sweep: {r1: [0.05, 0.6]}, paths: 64}
  boundary: {x: 0.24333}
  values: [[b, x, [-0.105454545, 0.194545455], 1e-8]]

predators_in_good_and_bad_years:
  # Alone, x averages mean(r) = 0.8, however slowly or quickly the regimes change.
  model: |
    species: {x: 0.5, y: 0.2}
    parameters: {m: 0.5, q: 1}
    regimes:
      generator: [[-q, q], [3*q, -3*q]]
      values: {r: [1, 0.2]}
    equations:
      dx: x*(r - x - y)*dt
      dy: y*(x - m)*dt
    theorems:
      true_rate: {when: [m > 0.8], then: [growth_rate(y) == mean(r) - m]}
  study: {sweep: {q: [0.02, 1, 50], m: [0.6, 0.9]}, paths: 16, t_end: 500}
  fate: {y: [persistent, extinct, persistent, extinct, persistent, extinct]}

a_rare_disaster:
  # The second regime comes once in 100,000 units of time, and makes the mean rate 0.1 - 0.2.
  model: |
    species: {x: 0.1}
    regimes:
      generator: [[-0.00001, 0.00001], [0.01, -0.01]]
      values: {r: [0.1, -200]}
    equations:
      dx: x*(r - x)*dt
  study: {paths: 8}
  fate: {x: [not persistent]}

a_choice_that_lasts:
  # The chain ends in the good regime or in the bad one, mostly the good.
  model: |
    species: {x: 0.5}
    regimes:
      generator: [[-1, 0.99, 0.01], [0, 0, 0], [0, 0, 0]]
      values: {r: [0, 1, -1]}
    equations:
      dx: x*(r - x)*dt
  study: {paths: 8, t_end: 100, settle: 1}
  fate: {x: [undecided]}

jumps_under_regimes:
  # The rate, the marks and the growth all switch.
  model: |
    species: {x: 0.5}
    parameters: {r1: 0.5}
    regimes:
      generator: [[-0.5, 0.5], [0.5, -0.5]]
      values: {r: [r1, 0.1], lambda: [0.2, 1], worst: [-0.2, -0.5]}
    jumps:
      dN:
        rate: lambda
        marks: {u: "choice(worst, 3, 0.5, 1)"}
        compensated: false
    equations:
      dx: x*(r - x)*dt + u*x*dN
    thresholds:
      b: mean(r + lambda*log(1 + u))
    theorems:
      true_mean: {when: [b > 0], then: [time_average(x) == b]}
      true_rate: {when: [b < 0], then: [growth_rate(x) == b]}
  study: {sweep: {r1: [0.1, 0.9]}, paths: 64}
  boundary: {x: 0.33169}

hutchinson:
  # ln x stays bounded, so x averages 1 - sigma^2/2, also in the cycles beyond tau = pi/2.
  model: |
    species: {x: 0.5}
    parameters: {tau: 1, sigma: 0.2}
    equations:
      dx: x*(1 - x(t - tau))*dt + sigma*x*dB
    theorems:
      true_mean: {then: [persistent(x), time_average(x) == 1 - sigma^2/2]}
      false_mean: {then: [time_average(x) >= 1.1]}
  study: {sweep: {tau: [0, 0.003, 1.005, 2]}, paths: 32}
  values: [[time_average, x, [0.98, 0.98, 0.98, 0.98], 0.006]]

a_latent_period:
  # Those infected tau ago become infectious if they survive. When rare, I grows at the real root
  # of z + gamma = beta*exp(-(mu + z)*tau).
  model: |
    species: {S: 0.8, I: 0.1}
    parameters: {beta: 1, gamma: 0.5, mu: 0.1, tau: 2}
    definitions: {infection: beta*S*I}
    equations:
      dS: (mu - infection - mu*S)*dt
      dI: (exp(-mu*tau)*infection(t - tau) - gamma*I)*dt
  study: {sweep: {tau: [0, 3.333, 12]}, paths: 4}
  fate: {I: [persistent, persistent, extinct]}
  boundary: {I: 6.93147}
  values: [[invasion_rate, I, [0.5, 0.06912, -0.03601], 0.0005]]

two_delays:
  # When rare, x grows at the real root of z + 0.5 = b*exp(-0.004*z) + 0.2*exp(-3.333*z).
  model: |
    species: {x: 0.1}
    parameters: {b: 0.3}
    equations:
      dx: (b*x(t - 0.004) + 0.2*x(t - 3.333) - 0.5*x - x^2)*dt
    theorems:
      true_level: {when: [b > 0.3], then: [time_average(x) == b - 0.3]}
  study: {sweep: {b: [0.1, 0.6]}, paths: 4}
  boundary: {x: 0.3}
  values: [[invasion_rate, x, [-0.1107, 0.2016], 0.0005]]

a_delay_with_pulses:
  # The delay is one period, so at the boundary I(t - T) = I, and only the mean of S counts.
  model: |
    species: {S: 0.5, I: 0.1}
    parameters: {p: 0.3, T: 2, mu: 0.1, beta: 1.5}
    jumps:
      dP: {every: T}
    equations:
      dS: (mu - beta*S*I - mu*S)*dt - p*S*dP
      dI: (beta*S*I(t - T) - 0.605*I)*dt
  study: {sweep: {p: [0.15, 0.4]}, paths: 4}
  fate: {I: [persistent, extinct]}
  boundary: {I: 0.25885}

demographic_noise_with_everything:
  # x limits itself in both regimes, so it is absorbed in the end.
  model: |
    species: {x: 1}
    parameters: {v: 0.001}
    regimes:
      generator: [[-1, 1], [1, -1]]
      values: {r: [1.5, 0.5]}
    jumps:
      dN: {rate: 0.2, compensated: false}
      dP: {every: 1.2345}
    equations:
      dx: (r*x(t - 0.5) - x^2)*dt + sqrt(v*x)*dB - 0.3*x*dN - 0.1*x*dP
  study: {sweep: {v: [0, 0.001, 1]}, paths: 16, t_end: 200}
  fate: {x: [persistent, extinct, extinct]}

a_closed_season:
  # Harvest is taken for the share 1 - closed/T of each year.
  model: |
    species: {x: 0.5}
    parameters: {h: 1, T: 3.1416, closed: 1.2345}
    equations:
      dx: x*(0.5 - x - h*step(mod(t, T) - closed))*dt + 0.1*x*dB
    thresholds:
      b: 0.495 - h*(1 - closed/T)
    theorems:
      true_mean: {when: [b > 0], then: [time_average(x) == b]}
      true_rate: {when: [b < 0], then: [growth_rate(x) == b]}
  study: {sweep: {h: [0.4, 1.2]}, paths: 64}
  boundary: {x: 0.81542}

a_brief_stocking:
  # Nothing feeds x, except for a thousandth of each year.
  model: |
    species: {x: 0}
    equations:
      dx: (1000*step(0.001 - mod(t, 1)) - x)*dt
  study: {paths: 2, t_end: 100}
  fate: {x: [persistent]}
  values: [[time_average, x, [1], 0.01]]

two_stages_with_demographic_noise:
  # Each stage has the noise of the other at 0. The means obey the equations without noise, so
  # for beta < 1 nearly every path has ended by t = 200. Reflection at 0 would keep them going.
  model: |
    species: {E: 3, I: 3}
    parameters: {beta: 0.3}
    equations:
      dE: (beta*I/(1 + I/100) - E)*dt + sqrt(beta*I/(1 + I/100))*dB1 - sqrt(E)*dB2
      dI: (E - I)*dt + sqrt(E)*dB2 - sqrt(I)*dB3
  study: {sweep: {beta: [0.3, 0.9]}, paths: 256, t_end: 200}
  fate: {I: [extinct, extinct]}
  values: [[extinct_at_end, I, [1, 1], 0]]

noise_in_the_rate_of_infection:
  # The noise of E does not vanish with E, but it does with E and I together. R0 is beta/0.6.
  model: |
    species: {S: 0.8, E: 0.1, I: 0.1}
    parameters: {beta: 0.3, sigma: 0.3}
    equations:
      dS: (0.1 - beta*S*I - 0.1*S)*dt - sigma*S*I*dB
      dE: (beta*S*I - 0.6*E)*dt + sigma*S*I*dB
      dI: (0.5*E - 0.5*I)*dt
  study: {sweep: {beta: [0.2, 1.5]}, paths: 64}
  fate: {I: [extinct, persistent], E: [extinct, persistent], S: [persistent, persistent]}

noise_in_a_delayed_infection:
  # The same holds of I and its own past. R0 is beta/0.5.
  model: |
    species: {S: 0.8, I: 0.1}
    parameters: {beta: 0.3, sigma: 0.3}
    equations:
      dS: (0.1 - beta*S*I(t - 1) - 0.1*S)*dt - sigma*S*I(t - 1)*dB
      dI: (beta*S*I(t - 1) - 0.5*I)*dt + sigma*S*I(t - 1)*dB
  study: {sweep: {beta: [0.2, 1.5]}, paths: 64}
  fate: {I: [extinct, persistent], S: [persistent, persistent]}

noise_about_an_equilibrium:
  # The noise vanishes at x = 1, so a path can settle there and never be absorbed.
  model: |
    species: {x: 0.8}
    equations:
      dx: x*(1 - x)*dt + 0.1*(x - 1)*dB
  study: {paths: 64}
  fate: {x: [not extinct]}

sis_in_one_variable:
  # The noise vanishes only above the whole population, where I falls.
  model: |
    species: {I: 10}
    equations:
      dI: (2*I*(1 - I/1000) - I)*dt + sqrt(2*I*(1 - I/1000) + I)*dB
  study: {paths: 16, t_end: 100}
  fate: {I: [extinct]}

switching_between_two_sinks:
  # Both stages die out in either regime, at the rate 0.47. The mean of the two matrices grows at 0.9.
  model: |
    species: {x: 0.5, y: 0.5}
    parameters: {q: 1}
    regimes:
      generator: [[-q, q], [q, -q]]
      values: {a: [-1, 0.2], b: [4, 0.01], c: [0.01, 4], d: [0.2, -1]}
    equations:
      dx: ((a - 0.7)*x + b*y - x^2)*dt
      dy: (c*x + (d - 0.7)*y - y^2)*dt
  study: {sweep: {q: [0.02, 20]}, paths: 16}
  fate: {x: [extinct, persistent]}

pulses_that_begin_after_the_run:
  # They take more than x can replace.
  model: |
    species: {x: 0.5}
    jumps: {dP: {every: 1, first: 5000}}
    equations:
      dx: x*(0.5 - x)*dt - 0.6*x*dP
  study: {paths: 4}
  fate: {x: [extinct]}
  may_stay_open: true

a_single_cull:
  # The next pulse is so far off that it changes no rate.
  model: |
    species: {x: 0.5}
    jumps: {dP: {every: 1e9, first: 50}}
    equations:
      dx: x*(0.5 - x)*dt - 0.6*x*dP
  study: {paths: 4}
  fate: {x: [persistent]}

a_rare_and_vast_catastrophe:
  # No run meets one, but the mean rate is 0.05 - 0.1.
  model: |
    species: {x: 0.5}
    jumps: {dN: {rate: 0.00001, compensated: false}}
    equations:
      dx: x*(0.05 - x)*dt + (exp(-10000) - 1)*x*dN
  study: {paths: 4}
  fate: {x: [extinct]}

a_fixed_quota:
  # A small stock is taken whole. The most that a year can replace is tanh(1/4) = 0.245.
  model: |
    species: {x: 1}
    parameters: {c: 0.1}
    jumps: {dP: {every: 1}}
    equations:
      dx: x*(1 - x)*dt - min(c, x)*dP
  study: {sweep: {c: [0.1, 0.5]}, paths: 4}
  fate: {x: [bistable, extinct]}

an_environment_that_jumps:
  # v averages -0.2.
  model: |
    species: {x: 0.5}
    variables: {v: 0}
    parameters: {r: 0.2}
    jumps: {dN: {rate: 0.5, marks: {u: exponential(0.4)}, compensated: false}}
    equations:
      dx: x*(r + v - x)*dt
      dv: -v*dt - u*dN
    theorems:
      true_v: {then: [time_average(v) == -0.2]}
  study: {sweep: {r: [0.1, 0.4]}, paths: 64}
  boundary: {x: 0.2}

prey_in_herds:
  # With predators about, sqrt(x)*y can take the last prey, and then the predators starve.
  model: |
    species: {x: 0.5, y: 0.2}
    parameters: {m: 0.5, sigma: 0.1}
    equations:
      dx: (x*(1 - x) - sqrt(x)*y)*dt + sigma*x*dB1
      dy: y*(sqrt(x) - m)*dt + sigma*y*dB2
  study: {sweep: {m: [0.3]}, paths: 8, t_end: 200}
  fate: {x: [not persistent], y: [extinct]}

stocked_too_little_for_its_harvest:
  # More of y would feed x at 0, but y stays at 1. So noise ends x for good, sooner or later.
  model: |
    species: {x: 1, y: 1}
    equations:
      dx: (x*(1 - x) + 0.1*y - 0.25)*dt + 0.1*x*dB
      dy: (1 - y)*dt
  study: {paths: 16}
  fate: {x: [not persistent]}

maturation_after_a_delay:
  # Adults can invade while exp(-0.2*tau) is above 0.3.
  model: |
    species: {J: 1, A: 0.5}
    parameters: {tau: 2}
    equations:
      dJ: (A - 0.2*J - exp(-0.2*tau)*A(t - tau))*dt
      dA: (exp(-0.2*tau)*A(t - tau) - 0.3*A - A^2)*dt
  study: {sweep: {tau: [2, 9]}, paths: 4}
  fate: {J: [persistent, extinct], A: [persistent, extinct]}
  boundary: {A: 6.01986}

jumps_in_the_rate_of_infection:
  # When I is rare S is 1, and the jumps cost I the mean of u - log(1 + u), which is 0.022347.
  model: |
    species: {S: 0.8, I: 0.1, R: 0.1}
    parameters: {beta: 0.3}
    jumps: {dN: {rate: 1, marks: {u: "uniform(0, 0.4)"}, compensated: true}}
    equations:
      dS: (0.1 - beta*S*I - 0.1*S)*dt - u*S*I*dN
      dI: (beta*S*I - 0.5*I)*dt + u*S*I*dN
      dR: (0.4*I - 0.1*R)*dt
    theorems:
      true_r: {when: [beta < 0.5], then: ["growth_rate(I) == beta - 0.5 - mean(u - log(1 + u))"]}
  study: {sweep: {beta: [0.3, 0.9]}, paths: 64}
  boundary: {I: 0.522347}

pulses_that_mix_two_patches:
  # A rare population is multiplied by (exp(r) + exp(-1))/2 in a period.
  model: |
    species: {x: 0.5, y: 0.5}
    parameters: {r: 0.2}
    jumps: {dP: {every: 1}}
    equations:
      dx: x*(r - x)*dt + 0.5*(y - x)*dP
      dy: y*(-1 - y)*dt + 0.5*(x - y)*dP
  study: {sweep: {r: [0.2, 0.9]}, paths: 4}
  boundary: {x: 0.48988}

immigrants_who_keep_dying_out:
  # x is at 0 most of the time, but always comes back. Its mean is that of the arrivals.
  model: |
    species: {x: 0}
    jumps: {dN: {rate: 0.05, compensated: false}}
    equations:
      dx: -x*dt + sqrt(x)*dB + dN
    theorems:
      true_m: {then: [time_average(x) == 0.05]}
  study: {paths: 64}
  fate: {x: [persistent]}

an_inflow_that_stops_for_good:
  # The chain ends in the regime that has none.
  model: |
    species: {x: 1}
    regimes: {generator: [[-1, 1], [0, 0]], values: {a: [1, 0]}}
    equations:
      dx: (a - x)*dt + 0.1*x*dB
  study: {paths: 16}
  fate: {x: [extinct]}
