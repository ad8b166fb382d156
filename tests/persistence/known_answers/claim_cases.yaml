# Thresholds and conclusions in the forms that papers use. cases.yaml explains the keys. A language
# model wrote these, and derived each answer before ecoepi was run on it.

threshold_by_integral:
  # Alone, the prey has a gamma law, over which the predator's intake averages 0.364982.
  model: |
    species: {x: 1, y: 0.5}
    parameters: {m: 0.2, s1: 0.8, s2: 0.2}
    definitions:
      f(u): u/(1 + u)
      k: 2/s1^2 - 1
      q: 2/s1^2
      density(u): q^k*u^(k - 1)*e^(-q*u)/Gamma(k)
    equations:
      dx: (x*(1 - x) - f(x)*y)*dt + s1*x*dB1
      dy: (f(x) - m)*y*dt + s2*y*dB2
    thresholds:
      lambda: integral(f(u)*density(u), u, 0, inf) - m - s2^2/2
    theorems:
      true_extinction: {when: [lambda < 0], then: [growth_rate(y) == lambda]}
      true_stationary: {when: [lambda > 0], then: [stationary]}
      false_stationary: {when: [f(1) > m and lambda < 0], then: [stationary]}
  study: {sweep: {m: [0.2, 0.45]}}
  values: [[lambda, y, [0.144982, -0.105018], 1e-5]]

sums_of_classes:
  # All classes die at mu, so the total averages A/mu.
  model: |
    species: {S: A/mu - 1, E: 0, I: 1}
    parameters: {A: 1, mu: 0.2, beta: 0.02, nu: 0.5, s: 0.1}
    definitions: {N: S + E + I}
    equations:
      dS: (A - beta*S*I - mu*S)*dt + s*S*dB1
      dE: (beta*S*I - (nu + mu)*E)*dt + s*E*dB2
      dI: (nu*E - mu*I)*dt + s*I*dB3
    thresholds: {R0: beta*nu*A/(mu^2*(nu + mu))}
    theorems:
      true_total: {when: [R0 < 0.5 or R0 > 2], then: [time_average(N) == A/mu]}
      true_decay: {when: [R0 < 0.5], then: [growth_rate(E + 2*I) < 0, extinct(E + I)]}
      false_total: {when: [R0 > 2], then: [time_average(S + I) >= A/mu]}
  study: {sweep: {beta: [0.02, 0.3]}}

fluctuation_about_an_equilibrium:
  # From the gamma law, (x - K)^2 averages K^2*s^2/(2*r).
  model: |
    species: {x: 1}
    parameters: {r: 1, K: 2, s: 0.4}
    equations:
      dx: r*x*(1 - x/K)*dt + s*x*dB
    thresholds:
      level: root(r*(1 - u/K) - s^2/2, u, 0, K)
    theorems:
      true_spread: {then: [time_average((x - K)^2) == K^2*s^2/(2*r), time_average(x) == level]}
      false_spread: {then: [time_average((x - K)^2) <= K^2*s^2/(4*r)]}

stratonovich:
  # No Ito correction: x grows at r when rare, and averages r.
  model: |
    species: {x: 1}
    parameters: {r: 0.2, s: 0.8}
    equations:
      dx: x*(r - x)*dt + s*x∘dB
    theorems:
      true_mean: {then: [persistent(x), time_average(x) == r]}

share_of_the_infected:
  # When I is rare, S/N is 1, so ln I drifts at lambda.
  model: |
    species: {S: 4, I: 1}
    parameters: {A: 1, mu: 0.2, gamma: 0.1, beta: 0.2, s1: 0.2, s2: 0.3}
    definitions: {N: S + I}
    equations:
      dS: (A - beta*S*I/N - mu*S + gamma*I)*dt + s1*S*dB1
      dI: (beta*S*I/N - (mu + gamma)*I)*dt + s2*I*dB2
    thresholds: {lambda: beta - mu - gamma - s2^2/2}
    theorems:
      true_share: {when: [lambda < 0], then: [extinct(I/N), growth_rate(I/N) == lambda]}
      true_product: {when: [lambda < 0], then: [growth_rate(S*I^2) == 2*lambda]}
      true_rest: {when: [lambda < 0], then: [time_average(S/N) == 1, growth_rate(N) == 0]}
      false_total: {then: [growth_rate(N) < 0]}
      false_others: {then: [extinct(S/N)]}
      false_share: {when: [lambda > 0], then: [extinct(I/N)]}
      false_mean: {when: [lambda < 0], then: [time_average(S*I) > 0]}
      true_law: {when: [lambda > 0], then: [stationary, time_average(I/N) == lambda/beta]}
      false_law: {when: [lambda < 0], then: [stationary]}
  study: {sweep: {beta: [0.2, 0.8]}}

two_dying_species:
  # x falls at 0.12 and y at 0.345, so x^2/y grows at 0.105.
  model: |
    species: {x: 1, y: 5}
    parameters: {a: 0.1, b: 0.3, s1: 0.2, s2: 0.3}
    equations:
      dx: -x*(a + x + y)*dt + s1*x*dB1
      dy: -y*(b + x + y)*dt + s2*y*dB2
    theorems:
      true_sum: {then: [growth_rate(x + 1000*y) == -0.12, growth_rate(x - y) == -0.12]}
      true_others: {then: [growth_rate(x*y) == -0.465, "growth_rate(min(x, y)) == -0.345"]}
      true_ratio: {then: [extinct(y/x), growth_rate(x^2/y) == 0.105, extinct(sqrt(x) + tanh(y))]}
      true_share: {then: [time_average(x/(x + y)) == 1]}
      false_share: {then: [extinct(x/(x + y))]}
      false_ratio: {then: [extinct(x^2/y)]}
      false_finite: {then: [time_average(1 + x^2/y) <= 2]}
      false_sum: {then: [growth_rate(x + y) <= -0.2]}

stable_stage_distribution:
  # The shared noise cancels from the share, which tends to that of the leading eigenvector.
  model: |
    species: {E: 1, I: 0}
    parameters: {b: 0.1, nu: 0.5, mu: 0.4, s: 0.3}
    equations:
      dE: (b*I - (nu + mu)*E)*dt + s*E*dB
      dI: (nu*E - mu*I)*dt + s*I*dB
    thresholds:
      rho: root((u + nu + mu)*(u + mu) - b*nu, u, -mu, inf)
    theorems:
      true_share: {then: [time_average(E/(E + I)) == (mu + rho)/(mu + rho + nu)]}
      true_rate: {then: [growth_rate(E + I) == rho - s^2/2, growth_rate(E/I) == 0]}
      false_share: {then: [extinct(E/(E + I))]}
      false_half: {then: [time_average(E/(E + I)) >= 0.2]}

functions_of_a_gamma_law:
  model: |
    species: {x: K/2}
    parameters: {r: 1, K: 3e9, s: 0.5}
    definitions:
      k: 2*r/s^2 - 1
      q: 2*r/(K*s^2)
      p(u): q^k*u^(k - 1)*exp(-q*u)/Gamma(k)
    equations:
      dx: r*x*(1 - x/K)*dt + s*x*dB
    theorems:
      true_inverse: {then: [time_average(1/x) == q/(k - 1)]}
      true_logarithm: {then: ["time_average(log(x/K)) == integral(log(u/K)*p(u), u, 0, inf)"]}
      true_time_above: {then: ["time_average(step(x - K)) == integral(p(u), u, K, inf)"]}
      false_square_of_the_mean: {then: [time_average(x^2) == (k/q)^2]}
      false_convergence: {then: [extinct(x - k/q)]}
      true_law: {then: [stationary]}

mean_that_does_not_exist:
  # k = 0.65, so 1/x has no mean. Nor has z^3, as z's density falls like z^-3.6.
  model: |
    species: {x: 1, z: 1}
    parameters: {s: 1.1, sigma: 0.5, mu: 0.2}
    equations:
      dx: x*(1 - x)*dt + s*x*dB1
      dz: mu*(1 - z)*dt + sigma*z*dB2
    theorems:
      false_inverse: {then: [time_average(1/x) <= 1e6]}
      false_cube: {then: [time_average(z^3) <= 1e4]}
  study: {settle: 2}
  may_stay_open: true

correlated_drivers:
  # u and v are Ornstein-Uhlenbeck variables with the covariance c*s/(a + b).
  model: |
    species: {x: 1}
    variables: {u: 0, v: 2*s}
    parameters: {a: 1, b: 2, s: 0.6, c: 0.5}
    equations:
      dx: x*(1 + u - x)*dt
      du: -a*u*dt + s*dB1
      dv: -b*v*dt + c*dB1 + 0.3*dB2
    theorems:
      true_covariance: {then: [time_average(u*v) == c*s/(a + b)]}
      true_balance: {then: [time_average(x - u) == 1]}
      false_independence: {then: [time_average(u*v) <= 0]}
      true_law: {then: [stationary]}

stationary_competition:
  model: |
    species: {x: 0.5, y: 0.4}
    parameters: {a: 0.5, b: 0.5, s: 0.2}
    equations:
      dx: x*(1 - x - a*y)*dt + s*x*dB1
      dy: y*(1 - y - b*x)*dt + s*y*dB2
    theorems:
      true_law: {when: [a < 1 and b < 1], then: [stationary]}
      false_law: {when: [a > 1 or b > 1], then: [stationary]}
      true_one_wins: {when: [(a - 1)*(b - 1) < 0], then: [extinct(x*y), time_average(x + y) == 0.98]}
      false_share: {when: [(a > 1 and b > 1) or a < 1], then: [extinct(x/(x + y))]}
  study: {sweep: {a: [0.5, 1.6], b: [0.5, 1.6]}}

either_competitor_wins:
  # Paths of the full system go both ways, so its run is of no one community.
  model: |
    species: {x: 0.5, y: 0.4}
    equations:
      dx: x*(1 - x - 1.6*y)*dt + 0.2*x*dB1
      dy: y*(1 - y - 1.6*x)*dt + 0.2*y*dB2
    theorems:
      true_one_wins: {then: [extinct(x*y), time_average(x + y) == 0.98]}
  may_stay_open: true

two_basins_joined_by_noise:
  # The budworm's two equilibria share one law, however seldom the paths cross between them.
  model: |
    species: {x: 0.5}
    parameters: {r: 0.5, K: 10, s: 0.05}
    equations:
      dx: (r*x*(1 - x/K) - x^2/(1 + x^2))*dt + s*x*dB
    theorems:
      true_law: {then: [stationary]}

laws_that_are_not_the_only_one:
  # Without noise the budworm has two stable equilibria. Noise that vanishes at the equilibrium
  # between them, x = 2, never takes a path across.
  model: |
    species: {x: 0.5}
    parameters: {r: 0.5, K: 10, s: 0.05}
    equations:
      dx: (r*x*(1 - x/K) - x^2/(1 + x^2))*dt + s*x*(x - 2)/(x + 2)*dB
    theorems:
      false_law: {then: [stationary]}
  study: {sweep: {s: [0, 0.1]}, settle: 2}
  may_stay_open: true

states_without_a_law:
  # x persists throughout. w wanders for ever, C counts for ever, and z stays wherever it starts.
  model: |
    species: {x: 1, C: 1}
    variables: {w: 0, z: 1}
    parameters: {case: 1, s: 0.3}
    definitions:
      back(k): abs(sign(case - k))
    equations:
      dx: x*(1 - x)*dt + s*x*dB1
      dw: -back(1)*w*dt + s*dB2
      dC: (x - back(2)*C)*dt
      dz: -back(3)*z*dt
    theorems:
      false_law: {when: [case > 0], then: [stationary]}
      true_law: {when: [case == 0], then: [stationary]}
  study: {sweep: {case: [0, 1, 2, 3]}, settle: 2}
  may_stay_open: true

stationary_with_a_conserved_total:
  # Gray and others (2011). The means of dI and of d ln I are both 0, which gives two moments.
  model: |
    species: {S: N - I, I: 10}
    parameters: {N: 100, beta: 0.01, c: 0.45, s: 0.004}
    equations:
      dS: (c*I - beta*S*I)*dt - s*S*I*dB
      dI: (beta*S*I - c*I)*dt + s*S*I*dB
    thresholds:
      lambda: beta*N - c - s^2*N^2/2
      m: lambda/(beta - s^2*N + s^2*(beta*N - c)/(2*beta))
    theorems:
      true_law: {when: [lambda > 0], then: [stationary, time_average(S + I) == N]}
      true_variance: {when: [lambda > 0], then: [time_average((I - m)^2) == m*(N - c/beta) - m^2]}
      false_law: {when: [lambda < 0], then: [stationary]}
      true_recovery: {when: [lambda < 0], then: [extinct(N - S)]}
  study: {sweep: {N: [30, 100]}}

periodic_law:
  # The mean drift of ln x is 0, so a(t)*x averages the mean of r less s^2/2.
  model: |
    species: {x: 1}
    parameters: {T: 7, s: 0.3}
    definitions:
      r(t): 0.5 + sin(2*pi*t/T)^2
      a(t): e^(cos(2*pi*t/T))
    equations:
      dx: x*(r(t) - a(t)*x)*dt + s*x*dB
    thresholds:
      R: integral(r(t) - s^2/2, t, 0, T)/T
    theorems:
      true_law: {when: [R > 0], then: [stationary, time_average(a(t)*x) == R]}
      false_law: {when: [R < 0], then: [stationary]}
  study: {sweep: {s: [0.3, 1.7]}}

log_ornstein_uhlenbeck_rate:
  # ln beta is normal with the variance s^2/(2*theta), so beta averages b*exp(s^2/(4*theta)).
  model: |
    species: {I: 0.1, beta: b}
    parameters: {b: 0.5, theta: 1, s: 0.9, gamma: 0.55}
    equations:
      dI: (beta*(1 - I) - gamma)*I*dt
      dln(beta): theta*(ln(b) - ln(beta))*dt + s*dB
    thresholds: {lambda: b*exp(s^2/(4*theta)) - gamma}
    theorems:
      true_rate: {when: [lambda < 0], then: [growth_rate(I) == lambda]}
      true_law: {when: [lambda > 0], then: [stationary]}
      true_variance: {then: [time_average(ln(beta/b)^2) == s^2/(2*theta)]}
      false_median: {when: [b < gamma, lambda > 0], then: [extinct(I)]}
  study: {sweep: {gamma: [0.55, 0.8]}}
  fate: {I: [persistent, extinct], beta: [persistent, persistent]}

nonlinear_stratonovich_noise:
  # The stationary density is exp(integral of 2*f/g^2)/g, where Ito's would be divided by g^2.
  model: |
    calculus: stratonovich
    species: {x: 1}
    parameters: {r: 0.3, s: 1.2}
    definitions:
      f(u): u*(r - u)
      g(u): s*u/(1 + u)
      p(u): exp(integral(2*f(v)/g(v)^2, v, 1, u))/g(u)
    equations:
      dx: f(x)*dt + g(x)*dB
    thresholds:
      m: integral(u*p(u), u, 0, 50)/integral(p(u), u, 0, 50)
    theorems:
      true_mean: {then: [time_average(x) == m]}
      false_ito: {when: [r < s^2/2], then: [extinct(x)]}

return_to_the_disease_free_state:
  # S tends to A/mu only if it has no noise of its own.
  model: |
    species: {S: 1, I: 1}
    parameters: {A: 1, mu: 0.2, beta: 0.02, sigma: 0.05, s: 0}
    equations:
      dS: (A - beta*S*I - mu*S)*dt - sigma*S*I*dB1 + s*S*dB2
      dI: (beta*S - mu)*I*dt + sigma*S*I*dB1
    theorems:
      true_return: {when: [s == 0], then: [extinct((S - A/mu)^2 + I^2)]}
      false_return: {when: [s > 0], then: [extinct((S - A/mu)^2 + I^2)]}
      true_spread:
        when: [s > 0]
        then: [time_average((S - A/mu)^2 + I^2) == (A/mu)^2*s^2/(2*mu - s^2)]
  study: {sweep: {s: [0, 0.001, 0.1]}}

regimes_jumps_and_a_delay:
  # The mean drift of ln x is 0. The compensated jumps of ln x add nothing to it.
  model: |
    species: {x: 1}
    parameters: {s: 0.3, tau: 0.4}
    regimes: {generator: [[-1, 1], [3, -3]], values: {r: [1, -0.2], a: [1, 2]}}
    jumps:
      dN: {rate: 0.5, marks: {u: "uniform(-1, 0.2)"}, compensated: true}
    equations:
      dln(x): (r - a*x - 0*x(t - tau))*dt + s*dB + u*dN
    theorems:
      true_balance: {then: [time_average(a*x) == mean(r), stationary]}
      false_balance: {then: [time_average(a*x) <= mean(r) - 0.5*0.4]}

slow_and_stiff_totals:
  # A human lifetime beside an infection of days. The total averages A/mu, far from its start.
  model: |
    species: {S: 1e5, I: 10, R: 0}
    parameters: {A: 40, mu: 4e-5, beta: 0.05, gamma: 0.2, s: 0.1}
    definitions: {N: S + I + R}
    equations:
      dS: (A - beta*S*I/N - mu*S)*dt - s*S*I/N*dB
      dI: (beta*S*I/N - (gamma + mu)*I)*dt + s*S*I/N*dB
      dR: (gamma*I - mu*R)*dt
    theorems:
      true_total: {then: [time_average(N) == A/mu]}
      false_total: {then: [time_average(N) <= 2e5]}
      true_rate: {then: [growth_rate(I + R) == -mu]}

fast_exchange:
  # Two patches mix so fast that steps must be implicit. Their sum is logistic.
  model: |
    species: {x: 1e-9, y: 3e-9}
    parameters: {D: 2000, K: 1e-8, s: 0.4}
    equations:
      dx: (x*(1 - (x + y)/K) + D*(y - x))*dt + s*x*dB
      dy: (y*(1 - (x + y)/K) + D*(x - y))*dt + s*y*dB
    theorems:
      true_spread: {then: [time_average((x + y - K)^2) <= K^2*s^2/1.5]}
      false_spread: {then: [time_average((x + y - K)^2) <= K^2*s^2/4]}
      true_mixing: {then: [extinct(x - y)]}
  study: {t_end: 200}

laws_lost_to_a_cycle_or_to_chance:
  # May and Leonard's cycle attracts, as a + b > 2. With demographic noise all are absorbed.
  model: |
    species: {x: 0.3, y: 0.2, z: 0.1}
    parameters: {a: 0.8, b: 1.6, s: 0.05, c: 0}
    equations:
      dx: x*(1 - x - a*y - b*z)*dt + s*x*dB1 + c*sqrt(x)*dW1
      dy: y*(1 - y - a*z - b*x)*dt + s*y*dB2 + c*sqrt(y)*dW2
      dz: z*(1 - z - a*x - b*y)*dt + s*z*dB3 + c*sqrt(z)*dW3
    theorems:
      false_law: {when: [a + b > 2 or c > 0], then: [stationary]}
      true_law: {when: [a + b < 2, c == 0], then: [stationary]}
  study: {sweep: {b: [0.5, 1.6], c: [0, 0.01]}, t_end: 300}

responses_that_are_differences:
  # A rare x is born at the rate 4*a, 1/sqrt(8) + 1/2, or b/K, though each difference rounds to 0.
  model: |
    species: {x: 1, y: 1, z: 1}
    parameters: {a: 0.5, b: 3, K: 2, m: 1}
    equations:
      dx: (4 - 4*exp(-a*x) - m*x)*dt + 0.2*x*dB1
      dy: (sqrt(y + 2) - sqrt(2) + log(y + 2) - log(2) - m*y)*dt + 0.2*y*dB2
      dz: (b - b*K/(K + z) - m*z)*dt + 0.2*z*dB3
  study: {t_end: 200}
  fate: {x: [persistent], y: [extinct], z: [persistent]}
  values:
    - [invasion_rate, x, [0.98], 1e-6]
    - [invasion_rate, y, [-0.1664466], 1e-6]
    - [invasion_rate, z, [0.48], 1e-6]

smooth_responses:
  # Each is linear in a rare x, with the slopes 2, 2/sqrt(pi)*exp(-1), 1 - tanh(1)^2 and 1.
  model: |
    species: {w: 1, x: 1, y: 1, z: 1}
    parameters: {m: 2.5}
    equations:
      dw: (tanh(2*w) - m*w)*dt + 0.2*w*dB1
      dx: (erf(x + 1) - erf(1) - m*x)*dt + 0.2*x*dB2
      dy: (tanh(y + 1) - tanh(1) - m*y)*dt + 0.2*y*dB3
      dz: (1/Gamma(z) + tan(z/9)*z - m*z)*dt + 0.2*z*dB4
  study: {t_end: 100}
  values:
    - [invasion_rate, w, [-0.52], 1e-6]
    - [invasion_rate, x, [-2.1048925], 1e-6]
    - [invasion_rate, y, [-2.1000257], 1e-6]
    - [invasion_rate, z, [-1.52], 1e-6]
