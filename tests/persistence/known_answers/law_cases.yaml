# Claims about laws and about the extremes of paths. cases.yaml explains the keys. A language model
# wrote these, and derived each answer before ecoepi was run on it.

prey_without_its_predator:  # alone it has a gamma law, which reaches from 0 to infinity
  model: |
    species: {x: 1, y: 0.5}
    parameters: {s: 0.5, m: 1.5}
    equations:
      dx: x*(1 - x - y)*dt + s*x*dB1
      dy: y*(x - m)*dt + 0.2*y*dB2
    theorems:
      true_law: {then: [stationary(x), law(x) == x^(2/s^2 - 2)*exp(-2*x/s^2)]}
      true_extremes: {then: [limsup(x) >= 100, liminf(x) <= 0.01, limsup(ln(y)/t) < 0]}
      false_shape: {then: [law(x) == x^(2/s^2 - 1)*exp(-2*x/s^2)]}
      false_both: {then: ["stationary(x, y)"]}
      false_predator: {then: [law(y) == exp(-y)]}
      false_ceiling: {then: [limsup(x) <= 1000]}
      false_floor: {then: [liminf(x) > 0]}

a_narrow_law_of_large_numbers:  # its formula is far beyond the floats
  model: |
    species: {x: 5000}
    parameters: {s: 0.01, K: 5000}
    equations: {dx: x*(1 - x/K)*dt + s*x*dB}
    theorems:
      true_law: {then: [law(x) == x^(2/s^2 - 2)*exp(-2*x/(K*s^2))]}
      false_law: {then: [law(x) == x^(2/s^2 - 2)*exp(-2.01*x/(K*s^2))]}

a_normal_variable:
  model: |
    species: {x: 1}
    variables: {u: 0}
    parameters: {s: 0.5}
    equations: {dx: x*(1 + 0.1*u - x)*dt, du: (-1 - u)*dt + s*dB}
    theorems:
      true_law: {then: [law(u) == exp(-(u + 1)^2/s^2)]}
      false_law: {then: [law(u) == exp(-(u + 1)^2/(2*s^2))]}
      false_bound: {then: [liminf(u) >= -50]}

two_wells_that_paths_do_not_leave:  # the law is right, but no run of this length can show it
  model: |
    species: {x: 1}
    variables: {u: 1}
    parameters: {s: 0.15}
    equations: {dx: x*(1 - x)*dt, du: (u - u^3)*dt + s*dB}
    theorems:
      true_law: {then: [law(u) == exp((u^2 - u^4/2)/s^2)]}
  study: {settle: 1, t_end: 200}
  may_stay_open: true

noise_that_vanishes_at_the_population_size:
  # Gray, Greenhalgh, Hu, Mao and Pan (SIAM J. Appl. Math. 71, 2011) give the level xi.
  model: |
    species: {I: 10}
    parameters: {N: 100, beta: 0.02, g: 1, s: 0.005}
    equations: {dI: I*(beta*(N - I) - g)*dt + s*I*(N - I)*dB}
    thresholds: {xi: (sqrt(beta^2 - 2*s^2*g) - beta + s^2*N)/s^2}
    theorems:
      true_crossing: {then: [limsup(I) >= xi, liminf(I) <= xi]}
      true_ceiling: {then: [limsup(I) <= N]}
      false_ceiling: {then: [limsup(I) <= 1.1*xi]}
  study: {t_end: 200}

noise_in_the_transmission:  # the total has no noise, and without the disease S comes to rest at 10
  model: |
    species: {S: 12, I: 1}
    parameters: {A: 2, mu: 0.2, b: 0.01}
    equations:
      dS: (A - mu*S - b*S*I)*dt - 0.02*S*I*dB
      dI: (b*S - mu - 0.3)*I*dt + 0.02*S*I*dB
    theorems:
      true_ceiling: {then: [limsup(S + I) <= A/mu, limsup(S) <= A/mu, limsup(I/(S + I)) <= 1]}
      true_floor: {then: [liminf(S + I) >= A/(mu + 0.3)]}
      true_rest: {when: [b < 0.02], then: [liminf(S) >= A/mu, limsup(I) <= 0]}
      false_rest: {when: [b > 0.1], then: [liminf(S + I) >= 0.9*A/mu]}
      false_ceiling: {then: [limsup(S + I) <= 0.4*A/mu]}
  study: {sweep: {b: [0.01, 0.2]}}

rare_catastrophes:  # no run sees one, so the floor that the paths keep to is not to be believed
  model: |
    species: {x: 1}
    parameters: {r: 1}
    jumps: {dN: {rate: 1e-9, compensated: false}}
    equations: {dx: x*(r - x)*dt - 0.9*x*dN}
    theorems:
      true_ceiling: {then: [limsup(x) <= r]}
      false_floor: {then: [liminf(x) >= 0.5*r]}
  study: {settle: 1}
  may_stay_open: true
