# Textbook models whose long-run answers are derived by mathematics and not by simulation.
#
#   model          The text of a model file. Wherever their conditions hold, theorems named true_*
#                  are true and theorems named false_* are false.
#   study          The keys of the study that runs the model.
#   fate           The fate of a species at each point, in the order of the sweep. `not X` rules out
#                  only X, and `any` asserts nothing.
#   boundary       The one value on the swept axis at which the invasion rate of a species changes
#                  sign, or `none` if there is no such value.
#   values         A column of the summary, a species, its value at each point, and a tolerance.
#   may_stay_open  No finite simulation can be expected to decide the case, so `undecided` is fair.
#
# A mean is a long-run time average. Two facts are used throughout: noise s*x*dB lowers the drift of
# ln x by s^2/2, and the drift of ln x has mean 0 if x persists.

food_chain:
  # Without z, the means solve x + y = 2 and x - y/2 = 1/2, so both are 1 and z invades at 0.98 - d.
  # With z, the mean of y is d + 0.02, which leaves z a mean of 1.5 times its invasion rate.
  model: |
    species: {x: 1, y: 0.6, z: 0.3}
    parameters: {d: 0.5}
    equations:
      dx: x*(2.02 - x - y)*dt + 0.2*x*dB1
      dy: y*(x - 0.48 - 0.5*y - z)*dt + 0.2*y*dB2
      dz: z*(y - d)*dt + 0.2*z*dB3
    thresholds: {rate: 0.98 - d}
    theorems:
      true_three_levels: {when: [rate > 0], then: [persistent(z), time_average(z) >= 1.5*rate]}
      true_two_levels: {when: [rate < 0], then: [growth_rate(z) == rate, time_average(y) == 1]}
      false_top_mean: {when: [rate > 0], then: [time_average(z) <= rate]}
  study: {sweep: {d: [0.5, 0.9, 1.06, 1.5]}, paths: 32}
  fate:
    x: [persistent, persistent, persistent, persistent]
    y: [persistent, persistent, persistent, persistent]
    z: [persistent, persistent, extinct, extinct]
  boundary: {z: 0.98}

apparent_competition:
  # The prey share only a predator. With x alone it has mean 1/2, so y invades at r - 0.52, and then
  # has 7/12 of that as its mean. With y alone the predator's mean is below 0.42, so x always
  # invades. The run is carelessly short.
  model: |
    species: {x: 0.5, y: 0.5, p: 0.5}
    parameters: {r: 0.6}
    equations:
      dx: x*(1.02 - x - p)*dt + 0.2*x*dB1
      dy: y*(r - y - p)*dt + 0.2*y*dB2
      dp: p*(x + y - 0.28 - 0.4*p)*dt + 0.2*p*dB3
    theorems:
      true_shared: {when: [r > 0.52], then: [time_average(y) == 7*(r - 0.52)/12]}
      true_excluded: {when: [r < 0.52], then: [extinct(y), time_average(p) == 0.5]}
      false_unharmed: {when: [0.02 < r < 0.52], then: [persistent(y)]}
  study: {sweep: {r: [0.3, 0.44, 0.62, 0.9]}, paths: 32, t_end: 300}
  fate:
    x: [persistent, persistent, persistent, persistent]
    y: [extinct, extinct, persistent, persistent]
    p: [persistent, persistent, persistent, persistent]
  boundary: {y: 0.52}

chemostat_break_even:
  # Alone, x holds the mean of S at 0.26, and y holds it at (0.5 + s^2/2)/2.5. The drift of
  # ln(x)/2 - ln(y)/2.5 is the constant difference of those levels, so the lower level wins. They
  # are equal at s^2 = 0.3, although y would always win without noise.
  model: |
    species: {S: 1, x: 0.2, y: 0.2}
    parameters: {s: 0.2}
    equations:
      dS: (0.5*(1 - S) - 2*S*x - 2.5*S*y)*dt
      dx: x*(2*S - 0.5)*dt + 0.2*x*dB1
      dy: y*(2.5*S - 0.5)*dt + s*y*dB2
    thresholds: {Rx: 0.26, Ry: (0.5 + s^2/2)/2.5}
    theorems:
      true_y_wins: {when: [Ry < Rx], then: [extinct(x), time_average(S) == Ry]}
      true_x_wins: {when: [Rx < Ry], then: [persistent(x), growth_rate(y) == 2.5*(Rx - Ry)]}
      false_noise_free_winner: {when: [Rx < Ry], then: [persistent(y)]}
  study: {sweep: {s: [0.2, 0.42, 0.66, 0.9]}, paths: 32}
  fate:
    S: [persistent, persistent, persistent, persistent]
    x: [extinct, extinct, persistent, persistent]
    y: [persistent, persistent, extinct, extinct]
  boundary: {S: none, x: 0.547723, y: 0.547723}

superinfection:
  # With U alone the means are S = 0.255 and U = 0.745, so V invades at 0.745*k - 0.755. With V
  # alone they are S = 1.52/3 and V = 1.48/4.5, so U invades at 3.02/3 - 1.48*k/4.5. Where both
  # invade, the three balances give S the mean (k + 0.01)/(k + 3).
  model: |
    species: {S: 0.5, U: 0.2, V: 0.2}
    parameters: {k: 2}
    equations:
      dS: (1 - S - 4*S*U - 3*S*V)*dt
      dU: U*(4*S - 1 - k*V)*dt + 0.2*U*dB1
      dV: V*(3*S - 1.5 + k*U)*dt + 0.2*V*dB2
    thresholds: {rateU: 3.02/3 - 1.48*k/4.5, rateV: 0.745*k - 0.755}
    theorems:
      true_both:
        when: [rateU > 0, rateV > 0]
        then: [persistent(U), persistent(V), time_average(S) == (k + 0.01)/(k + 3)]
      true_takeover: {when: [rateU < 0], then: [growth_rate(U) == rateU]}
      false_higher_R0_excludes: {when: [rateV > 0], then: [extinct(V)]}
  study: {sweep: {k: [0.5, 1.3, 2.5, 4]}, paths: 16}
  fate:
    U: [persistent, persistent, persistent, extinct]
    V: [extinct, persistent, persistent, persistent]
  boundary: {S: none, U: 3.060811, V: 1.013423}

latent_period:
  # Without disease S tends to 1. One noise scales E and I alike, so their rate is the leading
  # eigenvalue of [[-0.6, beta], [0.5, -0.4]] less 0.045. It is 0 at beta = 0.645*0.445/0.5, which
  # is above the noise-free threshold of 0.48.
  model: |
    species: {S: 0.9, E: 0, I: 0.05, R: 0}
    parameters: {beta: 1}
    equations:
      dS: (0.1 - 0.1*S - beta*S*I)*dt
      dE: (beta*S*I - 0.6*E)*dt + 0.3*E*dB
      dI: (0.5*E - 0.4*I)*dt + 0.3*I*dB
      dR: (0.3*I - 0.1*R)*dt
    thresholds: {R0: beta/0.48, rate: sqrt(0.01 + beta/2) - 0.545}
    theorems:
      true_endemic: {when: [rate > 0], then: [persistent(E), persistent(I)]}
      true_fading: {when: [rate < 0], then: [growth_rate(I) == rate, time_average(S) == 1]}
      false_noise_free_threshold: {when: [R0 > 1, rate < 0], then: [persistent(I)]}
  study: {sweep: {beta: [0.3, 0.5, 0.68, 1.2]}, paths: 32, t_end: 2000, dt: 0.02}
  fate:
    E: [extinct, extinct, persistent, persistent]
    I: [extinct, extinct, persistent, persistent]
    R: [extinct, extinct, persistent, persistent]
  boundary: {S: none, E: 0.57405, I: 0.57405}

leaky_vaccine:
  # Without disease the equations are linear, with means S = 0.2/(0.2 + p) and V = 1 - S. So I
  # invades at 0.16/(0.2 + p) - 0.3, which is 0 at p = 1/3. Infection only lowers S and V, so a
  # negative rate means extinction from every start.
  model: |
    species: {S: 0.9, V: 0, I: 0.1}
    parameters: {p: 0.2}
    equations:
      dS: (0.1 - (0.1 + p)*S + 0.1*V - S*I)*dt + 0.1*S*dB1
      dV: (p*S - 0.2*V - 0.2*V*I)*dt + 0.1*V*dB2
      dI: (S + 0.2*V - 0.48)*I*dt + 0.2*I*dB3
    thresholds: {rate: 0.16/(0.2 + p) - 0.3}
    theorems:
      true_eradication: {when: [rate < 0], then: [extinct(I), time_average(V) == p/(0.2 + p)]}
      true_endemic: {when: [rate > 0], then: [persistent(I)]}
      false_perfect_vaccine: {when: [0.2/(0.2 + p) < 0.5, rate > 0], then: [extinct(I)]}
  study: {sweep: {p: [0.05, 0.25, 0.45, 1]}, paths: 32, t_end: 2000, dt: 0.02}
  fate:
    V: [persistent, persistent, persistent, persistent]
    I: [persistent, persistent, extinct, extinct]
  boundary: {S: none, I: 0.333333}

hosts_and_vectors:
  # There are always 1000 hosts and 5000 vectors. When infection is rare, one noise scales both
  # infected classes alike, so they grow at the leading eigenvalue of [[-0.1, 0.2*a], [2.5*a, -0.2]]
  # less 0.02. That is 0 where a^2/2 = 0.12*0.22.
  model: |
    species: {Sh: 900, Ih: 100, Sv: 4800, Iv: 200}
    parameters: {a: 0.3}
    definitions:
      hosts: 0.2*a*Sh*Iv/1000 - 0.1*Ih
      vectors: 0.5*a*Sv*Ih/1000 - 0.2*Iv
    equations:
      dSh: -hosts*dt - 0.2*Sh*Ih/1000*dB
      dIh: hosts*dt + 0.2*Sh*Ih/1000*dB
      dSv: -vectors*dt - 0.2*Sv*Iv/5000*dB
      dIv: vectors*dt + 0.2*Sv*Iv/5000*dB
    thresholds: {rate: sqrt(0.0025 + a^2/2) - 0.17}
    theorems:
      true_endemic: {when: [rate > 0], then: [persistent(Ih), persistent(Iv)]}
      true_clear: {when: [rate < 0], then: [growth_rate(Ih) == rate, time_average(Sv) == 5000]}
      false_slow_decline: {when: [rate < 0], then: [growth_rate(Iv) >= rate/2]}
  study: {sweep: {a: [0.1, 0.19, 0.28, 0.5]}, paths: 32, t_end: 3000, dt: 0.05}
  fate:
    Sh: [persistent, persistent, persistent, persistent]
    Ih: [extinct, extinct, persistent, persistent]
    Iv: [extinct, extinct, persistent, persistent]
  boundary: {Ih: 0.229783, Iv: 0.229783}

two_sinks_rescued_by_dispersal:
  # Alone, each patch declines at -0.15. When both are rare, u = ln(x/y) has a stationary density
  # proportional to exp(-2*D*cosh(u)), so they grow at -0.15 + D*(K1(2*D)/K0(2*D) - 1), with Bessel
  # functions K. That is -0.072, -0.036, 0.065 and 0.087 at the four points, and 0 at D = 0.04479.
  model: |
    species: {x: 0.3, y: 0.3}
    parameters: {D: 0.5}
    equations:
      dx: (x*(0.35 - x) + D*(y - x))*dt + x*dB1
      dy: (y*(0.35 - y) + D*(x - y))*dt + y*dB2
    theorems:
      true_rescue: {when: [D > 0.05], then: [persistent(x), persistent(y)]}
      true_isolation: {when: [D < 0.04], then: [extinct(x), growth_rate(y) >= -0.15]}
      false_sinks_stay_sinks: {when: [D > 0.05], then: [extinct(x)]}
  study:
    sweep: {D: {values: [0.001, 0.01, 0.5, 2], log: true}}
    paths: 32
    t_end: 2000
    dt: 0.02
  fate:
    x: [extinct, extinct, persistent, persistent]
    y: [extinct, extinct, persistent, persistent]
  boundary: {x: 0.04479, y: 0.04479}

source_upstream_of_a_sink:
  # The source x is logistic with rate 0.92 - m, which is also its mean when positive. The sink y is
  # linear, so its mean is 5*m times that. When the source fails, y falls at the slower of the
  # source's rate and its own rate of -0.22.
  model: |
    species: {x: 0.5, y: 0.5}
    parameters: {m: 0.4}
    equations:
      dx: x*(1 - m - x)*dt + 0.4*x*dB1
      dy: (m*x - 0.2*y)*dt + 0.2*y*dB2
    thresholds: {rate: 0.92 - m}
    theorems:
      true_fed: {when: [rate > 0], then: [persistent(y), time_average(y) == 5*m*rate]}
      true_follows_the_source: {when: [-0.22 < rate < 0], then: [growth_rate(y) == rate]}
      true_lags_the_source: {when: [rate < -0.22], then: [growth_rate(y) == -0.22]}
      false_common_rate: {when: [rate < -0.4], then: [growth_rate(y) <= rate]}
  study: {sweep: {m: [0.4, 0.82, 1.02, 1.6]}, paths: 32}
  fate:
    x: [persistent, persistent, extinct, extinct]
    y: [persistent, persistent, extinct, extinct]
  boundary: {x: 0.92, y: 0.92}

seed_bank:
  # Only the plants feel the noise. When rare, z = P/S has a stationary density proportional to
  # z^-3.4*exp(-0.4/z - 2*f*z), and both stages grow at f*E[z] - 0.3. By quadrature that is -0.187,
  # -0.100, 0.161 and 0.359 at the four points, and 0 at f = 1.67884.
  model: |
    species: {S: 1, P: 0.2}
    parameters: {f: 3}
    equations:
      dS: (f*P - 0.3*S)*dt
      dP: (0.2*S - P - P^2)*dt + P*dB
    theorems:
      true_persistence: {when: [f > 1.7], then: [persistent(S), persistent(P)]}
      true_buffered_decline: {when: [f < 1.6], then: [extinct(P), growth_rate(P) >= -0.3]}
      false_unbuffered_decline: {when: [f < 1.6], then: [growth_rate(P) <= -0.5]}
  study: {sweep: {f: [0.5, 1, 3, 5]}, paths: 32}
  fate:
    S: [extinct, extinct, persistent, persistent]
    P: [extinct, extinct, persistent, persistent]
  boundary: {S: 1.67884, P: 1.67884}

mutualists_in_centuries:
  # Time is in centuries, so the rates are large. Alone, x has mean 1, so its obligate partner y
  # invades at 78 - d. The two balances then give y a mean of 1/60 of that rate, and raise the mean
  # of x by half as much.
  model: |
    species: {x: 1, y: 0.3}
    parameters: {d: 30}
    equations:
      dx: x*(102 - 100*x + 50*y)*dt + 2*x*dB1
      dy: y*(80*x - d - 100*y)*dt + 2*y*dB2
    thresholds: {rate: 78 - d}
    theorems:
      true_partnership:
        when: [rate > 0]
        then: [time_average(y) == rate/60, time_average(x) >= 1 + rate/120]
      true_loss: {when: [rate < 0], then: [extinct(y), growth_rate(y) <= rate]}
      false_no_feedback: {when: [rate > 0], then: [time_average(y) <= rate/100]}
  study: {sweep: {d: [30, 70, 86, 130]}, paths: 32, t_end: 10, dt: 0.0001}
  fate:
    x: [persistent, persistent, persistent, persistent]
    y: [persistent, persistent, extinct, extinct]
  boundary: {y: 78}

obligate_mutualists:
  # Either partner declines when the other is rare. Without noise, x = y has a saddle at 0.283 and a
  # stable point at 2.117. From 0.05 both fall at -0.3 - s^2/2. From 2, noise this weak takes far
  # longer than any run to carry them over the saddle.
  model: |
    species: {x: 2, y: 2}
    parameters: {s: 0.05}
    equations:
      dx: x*(2*y/(1 + y) - 0.3 - 0.5*x)*dt + s*x*dB1
      dy: y*(2*x/(1 + x) - 0.3 - 0.5*y)*dt + s*y*dB2
    theorems:
      true_collapse: {when: [x < 0.1], then: [extinct(x), growth_rate(y) == -0.3 - s^2/2]}
      false_recovery: {when: [x < 0.1], then: [persistent(y)]}
  study: {sweep: {start: {values: [0.05, 2], sets: [x, y]}}, paths: 16}
  fate: {x: [extinct, bistable], y: [extinct, bistable]}
  boundary: {x: none, y: none}

enrichment_cycles:
  # Alone, the prey has a gamma law with shape 199 and mean 0.995*K, so the predator invades at
  # E[x/(1 + x)] - 0.305. By quadrature that is 0 at K = 0.44173. The prey invades the empty state,
  # so both persist above it, even at K = 10, where the cycle takes the prey down to about 1e-11.
  model: |
    species: {x: 0.4, y: 0.5}
    parameters: {K: 3}
    equations:
      dx: x*(1 - x/K - y/(1 + x))*dt + 0.1*x*dB1
      dy: y*(x/(1 + x) - 0.3)*dt + 0.1*y*dB2
    theorems:
      true_coexistence: {when: [K > 0.45], then: [persistent(x), persistent(y)]}
      true_starvation: {when: [K < 0.44], then: [extinct(y), time_average(x) == 0.995*K]}
      false_paradox: {when: [K > 2], then: [extinct(x)]}
  study: {sweep: {K: [0.3, 0.6, 3, 10]}, paths: 32, t_end: 2000, dt: 0.02}
  fate:
    x: [persistent, persistent, persistent, persistent]
    y: [extinct, persistent, persistent, persistent]
  boundary: {y: 0.44173}

ratio_dependent_collapse:
  # The predator always invades the prey, at 0.695. For a < 0.495, ln x has a drift of at least
  # 0.495 - a - x, so both persist. For a > 1, the drift of ln(x/y) is at most -0.2 everywhere, so
  # x/y tends to 0. The prey then falls at 0.495 - a, and the predator at -0.305.
  model: |
    species: {x: 0.4, y: 0.2}
    parameters: {a: 0.2}
    equations:
      dx: x*(0.5 - x - a*y/(x + y))*dt + 0.1*x*dB1
      dy: y*(x/(x + y) - 0.3)*dt + 0.1*y*dB2
    theorems:
      true_coexistence: {when: [a < 0.495], then: [persistent(y), time_average(x) >= 0.495 - a]}
      true_collapse: {when: [a > 1], then: [growth_rate(x) == 0.495 - a, growth_rate(y) == -0.305]}
      false_invader_persists: {when: [a > 1], then: [persistent(y)]}
  study: {sweep: {a: [0.2, 0.35, 1.2, 2]}, paths: 16, t_end: 500}
  fate:
    x: [persistent, persistent, extinct, extinct]
    y: [persistent, persistent, extinct, extinct]

leslie_gower:
  # The predator's capacity is the prey itself, so it invades at r - 0.08 whatever the prey does.
  # Scarce prey makes the predator as scarce, so the prey always recovers. The means of x and y add
  # up to 0.98.
  model: |
    species: {x: 0.8, y: 0.3}
    parameters: {r: 0.6}
    equations:
      dx: x*(1 - x - y)*dt + 0.2*x*dB1
      dy: y*(r - y/x)*dt + 0.4*y*dB2
    theorems:
      true_coexistence: {when: [r > 0.08], then: [persistent(y), time_average(x) <= 0.98]}
      true_prey_alone: {when: [r < 0.08], then: [extinct(y), time_average(x) == 0.98]}
      false_positive_rate_suffices: {when: [0 < r < 0.08], then: [time_average(y) > 0]}
  study: {sweep: {r: [0.02, 0.14, 0.6]}, paths: 32}
  fate: {x: [persistent, persistent, persistent], y: [extinct, persistent, persistent]}
  boundary: {y: 0.08}

gompertz_under_any_effort:
  # Here ln x is an Ornstein-Uhlenbeck process, so x persists under every effort E, with the
  # lognormal mean 100*exp(-2*E - 0.125). At E = 10 that is only 1.8e-7.
  model: |
    species: {x: 50}
    parameters: {E: 1}
    equations:
      dx: x*(0.5*log(100/x) - E)*dt + 0.5*x*dB
    thresholds: {level: 100*exp(-2*E - 0.125)}
    theorems:
      true_mean: {then: [persistent(x), time_average(x) == level]}
      false_overharvest: {when: [E > 0.5], then: [extinct(x)]}
      false_mean: {then: [time_average(x) >= 1.3*level]}
  study: {sweep: {E: [0, 1, 10]}, paths: 16}
  fate: {x: [persistent, persistent, persistent]}
  boundary: {x: none}

theta_logistic_billions:
  # The stock invades at 0.555 - E, and (x/K)^3 then has a gamma law whose mean is that rate over
  # 0.6. Jensen's inequality bounds the mean of x, which is 0.80*K and 0.41*K at the first two
  # points. The logistic formula gives only 0.59*K and 0.125*K. The step is carelessly long.
  model: |
    species: {x: 2e9}
    parameters: {K: 5e9, E: 0.2}
    equations:
      dx: x*(0.6*(1 - (x/K)^3) - E)*dt + 0.3*x*dB
    thresholds: {rate: 0.555 - E}
    theorems:
      true_jensen: {when: [rate > 0], then: [persistent(x), time_average(x) <= K*(rate/0.6)^(1/3)]}
      true_overharvest: {when: [rate < 0], then: [extinct(x), growth_rate(x) == rate]}
      false_logistic_mean: {when: [rate > 0], then: [time_average(x) <= K*rate/0.6]}
  study: {sweep: {E: [0.2, 0.48, 0.62, 1]}, paths: 32, dt: 0.25}
  fate: {x: [persistent, persistent, extinct, extinct]}
  boundary: {x: 0.555}

fast_coloured_noise:
  # The driver v has mean 0 and enters the drift, so x invades at r - 0.3 with no Ito term. White
  # noise of the same intensity, 0.4, would wrongly move the threshold to 0.38.
  model: |
    species: {x: 0.2}
    variables: {v: 0}
    parameters: {r: 0.6}
    equations:
      dx: x*(r - 0.3 + v - x)*dt
      dv: -5*v*dt + 2*dB
    theorems:
      true_mean: {when: [r > 0.3], then: [persistent(x), time_average(x) == r - 0.3]}
      true_extinction: {when: [r < 0.3], then: [extinct(x)]}
      false_ito_term: {when: [0.3 < r < 0.38], then: [extinct(x)]}
  study: {sweep: {r: [0.15, 0.24, 0.36, 0.6]}, paths: 32, t_end: 2000, dt: 0.02}
  fate: {x: [extinct, extinct, persistent, persistent]}
  boundary: {x: 0.3}

slow_driver:
  # The driver starts high and takes 500 time units for each e-fold towards its mean m. Only that
  # mean counts in the long run, so x invades at m - 0.5.
  model: |
    species: {x: 1}
    variables: {v: 1.5}
    parameters: {m: 0.8}
    equations:
      dx: x*(v - 0.48 - x)*dt + 0.2*x*dB1
      dv: 0.002*(m - v)*dt + 0.002*dB2
    theorems:
      true_mean: {when: [m > 0.5], then: [persistent(x), time_average(x) == m - 0.5]}
      true_rate: {when: [m < 0.5], then: [extinct(x), growth_rate(x) == m - 0.5]}
      false_start_decides: {when: [m < 0.5], then: [persistent(x)]}
  study: {sweep: {m: [0.3, 0.42, 0.58, 0.8]}, paths: 32, t_end: 10000, dt: 0.1}
  fate: {x: [extinct, extinct, persistent, persistent]}
  boundary: {x: 0.5}

spill_that_clears:
  # The pollutant is 2*exp(-0.004*t), whose integral is finite, so x has the long-run rate r - 0.08.
  # At r = 0.38 it first falls by about 280 e-folds and is back only near t = 1700. The default
  # t_end is careless here.
  model: |
    species: {x: 0.3, C: 2}
    parameters: {r: 0.38}
    equations:
      dx: x*(r - C - x)*dt + 0.4*x*dB
      dC: -0.004*C*dt
    theorems:
      true_recovery: {when: [r > 0.08], then: [persistent(x), time_average(x) == r - 0.08]}
      true_loss: {when: [r < 0.08], then: [extinct(x), growth_rate(x) == r - 0.08]}
      false_lasting_harm: {when: [r > 0.08], then: [extinct(x)]}
  study: {sweep: {r: [0.02, 0.38]}, paths: 16}
  fate: {x: [extinct, persistent], C: [extinct, extinct]}
  boundary: {x: 0.08, C: none}

climate_drifts_to_a_limit:
  # The growth rate moves from 0.9 to its limit L, so x has the long-run rate L - 0.32. At L = 0.1
  # the rate turns negative only near t = 2600. The default t_end is careless here.
  model: |
    species: {x: 0.5}
    parameters: {L: 0.1}
    equations:
      dx: x*(L + (0.9 - L)*exp(-t/2000) - 0.3 - x)*dt + 0.2*x*dB
    theorems:
      true_doomed: {when: [L < 0.32], then: [extinct(x)]}
      true_limit_mean: {when: [L > 0.32], then: [time_average(x) == L - 0.32]}
      false_present_decides: {when: [L < 0.32], then: [persistent(x)]}
  study: {sweep: {L: [0.1, 0.6]}, paths: 16}
  fate: {x: [extinct, persistent]}
  boundary: {x: 0.32}

beating_seasons:
  # Sines of different periods have a product with mean 0, so x invades at b - 0.205. The periods 50
  # and 53 beat with a period of 883, so the rate swings slowly by 0.32*b.
  model: |
    species: {x: 0.1}
    parameters: {b: 0.25}
    definitions:
      season: (1 + 0.8*sin(2*pi*t/50))*(1 + 0.8*sin(2*pi*t/53))
    equations:
      dx: x*(b*season - 0.2 - x)*dt + 0.1*x*dB
    thresholds: {rate: b - 0.205}
    theorems:
      true_mean: {when: [rate > 0], then: [persistent(x), time_average(x) == rate]}
      true_rate: {when: [rate < 0], then: [extinct(x), growth_rate(x) <= rate]}
      false_seasons_in_step: {when: [rate < 0, 1.32*b > 0.205], then: [persistent(x)]}
  study: {sweep: {b: [0.1, 0.17, 0.25, 0.4]}, paths: 16, t_end: 10000, dt: 0.1}
  fate: {x: [extinct, extinct, persistent, persistent]}
  boundary: {x: 0.205}

replicator_with_three_strategies:
  # The frequencies add up to 1. Without z, the equation of x is symmetric about 1/2, so y has mean
  # 1/2. The drift of ln(z/y) is c - 1 + y - z, so z invades at c - 1/2. Both x and y invade every
  # state that lacks them. With all three, the balances give x the mean (1.84 - c)/2.68.
  model: |
    species: {x: 0.3, y: 0.3, z: 0.4}
    parameters: {c: 0.6}
    definitions:
      payoff: x*(1 - x) + y*(1 - y) + z*(c - z)
    equations:
      dx: x*(1 - x - payoff)*dt + 0.4*x*(1 - x)*dB
      dy: y*(1 - y - payoff)*dt - 0.4*x*y*dB
      dz: z*(c - z - payoff)*dt - 0.4*x*z*dB
    theorems:
      true_mixture: {when: [c > 0.5], then: [persistent(z), time_average(x) == (1.84 - c)/2.68]}
      true_pair: {when: [c < 0.5], then: [growth_rate(z) == c - 0.5, time_average(y) == 0.5]}
      false_one_winner: {then: [extinct(x)]}
  study: {sweep: {c: [0.2, 0.43, 0.6, 1]}, paths: 32}
  fate:
    x: [persistent, persistent, persistent, persistent]
    y: [persistent, persistent, persistent, persistent]
    z: [extinct, extinct, persistent, persistent]
  boundary: {z: 0.5}

alternative_pairs:
  # In the pair (a, b) or (c, d) each has mean 0.98/1.3, so outsiders invade at 0.98*(1 - k/0.65).
  # Below k = 0.65 the competition matrix is positive definite and all four coexist. Above it each
  # pair repels the other, no three species coexist, and the symmetric start favours neither pair.
  model: |
    species: {a: 0.3, b: 0.3, c: 0.3, d: 0.3}
    parameters: {k: 0.3}
    equations:
      da: a*(1 - a - 0.3*b - k*(c + d))*dt + 0.2*a*dB1
      db: b*(1 - b - 0.3*a - k*(c + d))*dt + 0.2*b*dB2
      dc: c*(1 - c - 0.3*d - k*(a + b))*dt + 0.2*c*dB3
      dd: d*(1 - d - 0.3*c - k*(a + b))*dt + 0.2*d*dB4
    theorems:
      true_all_four: {when: [k < 0.65], then: [persistent(a), time_average(d) == 0.98/(1.3 + 2*k)]}
      false_pairwise_rule: {when: [0.65 < k < 1], then: [persistent(a)]}
      false_fixed_loser: {when: [k > 0.65], then: [extinct(c)]}
  study: {sweep: {k: [0.3, 0.55, 0.8, 0.95]}, paths: 32, dt: 0.02}
  fate:
    a: [persistent, persistent, bistable, bistable]
    d: [persistent, persistent, bistable, bistable]
  boundary: {a: 0.65, d: 0.65}

lopsided_rock_paper_scissors:
  # Each species alone has mean 1, and no two coexist. Around the cycle the winners invade at 0.6,
  # 0.3 and 0.5, and the losers fall at 0.3, 0.2 and b - 1. All persist if the first product exceeds
  # the second, which means b < 2.5. Beyond that the cycle on the boundary attracts.
  model: |
    species: {x: 0.3, y: 0.3, z: 0.3}
    parameters: {b: 1.2}
    equations:
      dx: x*(1.005 - x - 0.4*y - 1.3*z)*dt + 0.1*x*dB1
      dy: y*(1.005 - b*x - y - 0.7*z)*dt + 0.1*y*dB2
      dz: z*(1.005 - 0.5*x - 1.2*y - z)*dt + 0.1*z*dB3
    theorems:
      true_product_rule: {when: [b < 2.5], then: [persistent(x), persistent(y), persistent(z)]}
      false_one_strong_loss: {when: [1.5 < b < 2.5], then: [extinct(y)]}
      false_invasion_suffices: {when: [b > 2.5], then: [persistent(y)]}
  study: {sweep: {b: [1.2, 1.7, 5]}, paths: 32, t_end: 2000, dt: 0.02}
  fate:
    x: [persistent, persistent, not persistent]
    y: [persistent, persistent, not persistent]
    z: [persistent, persistent, not persistent]

quarantine_with_a_case_count:
  # Without disease S has mean 1, so I invades at 0.48 - q. With it, S has mean (0.32 + q)/0.8, and
  # the balance of S + I gives the mean of I. The count C only accumulates and acts on nothing.
  model: |
    species: {S: 0.9, I: 0.1, Q: 0, C: 0}
    parameters: {q: 0.1}
    equations:
      dS: (0.1 - 0.1*S - 0.8*S*I)*dt + 0.1*S*dB1
      dI: (0.8*S - 0.3 - q)*I*dt + 0.2*I*dB2
      dQ: (q*I - 0.4*Q)*dt
      dC: 0.8*S*I*dt
    thresholds: {rate: 0.48 - q, level: rate/(8*(0.3 + q))}
    theorems:
      true_endemic: {when: [rate > 0], then: [persistent(Q), time_average(I) == level]}
      true_contained: {when: [rate < 0], then: [extinct(I), extinct(Q)]}
      false_prevalence: {when: [rate > 0], then: [time_average(I) >= 1.5*level]}
  study: {sweep: {q: [0.1, 0.38, 0.56, 1]}, paths: 32, t_end: 2000, dt: 0.02}
  fate:
    I: [persistent, persistent, extinct, extinct]
    Q: [persistent, persistent, extinct, extinct]
    C: [not extinct, not extinct, not extinct, not extinct]
  boundary: {S: none, I: 0.48, C: none}

malthusian_growth:
  # This is geometric Brownian motion, so ln(x)/t tends to r - 0.08 on both sides of the threshold.
  # Above it x grows without bound. Below it x dies out, although its expectation still grows.
  model: |
    species: {x: 10}
    parameters: {r: 0.15}
    equations:
      dx: r*x*dt + 0.4*x*dB
    theorems:
      true_rate: {then: [growth_rate(x) == r - 0.08]}
      false_rate_of_the_expectation: {when: [r < 0.2], then: [growth_rate(x) >= r]}
      false_no_growth: {when: [r > 0.08], then: [growth_rate(x) <= 0]}
  study: {sweep: {r: [0.02, 0.15, 0.5]}, paths: 32}
  fate: {x: [extinct, not extinct, not extinct]}
  boundary: {x: 0.08}

stocking_is_phased_out:
  # The inflow decays at -0.05, and the population's own rate is r - 0.045. If that is positive, it
  # is also the mean. Otherwise x dies out at the slower of the two rates.
  model: |
    species: {x: 1}
    parameters: {r: 0.4}
    equations:
      dx: (exp(-0.05*t) + x*(r - x))*dt + 0.3*x*dB
    thresholds: {rate: r - 0.045}
    theorems:
      true_self_sustaining: {when: [rate > 0], then: [persistent(x), time_average(x) == rate]}
      true_follows_the_inflow: {when: [rate < -0.05], then: [growth_rate(x) == -0.05]}
      false_own_rate: {when: [rate < -0.1], then: [growth_rate(x) <= rate]}
      false_inflow_sustains: {when: [rate < 0], then: [persistent(x)]}
  study: {sweep: {r: [-0.3, 0.01, 0.4]}, paths: 32}
  fate: {x: [extinct, extinct, persistent]}

algebraic_decay:
  # Births equal deaths and only crowding is left. By Ito's formula, 1/x has drift 1 + s^2*x and
  # noise -s*dB, so x behaves like 1/t. It dies out, yet ln(x)/t tends to 0.
  model: |
    species: {x: 1}
    parameters: {s: 0.3}
    equations:
      dx: -x^2*dt + s*x^2*dB
    theorems:
      true_extinction: {then: [extinct(x)]}
      true_zero_rate: {then: [growth_rate(x) == 0]}
      false_persistence: {then: [persistent(x)]}
      false_exponential_decay: {then: [growth_rate(x) <= -0.05]}
  study: {paths: 16}
  fate: {x: [extinct]}
  may_stay_open: true

predator_absent_or_barely_present:
  # A predator that starts at 0 stays there, and the prey has mean 1. From any positive start it
  # invades at 0.6, and the means become 0.4 for the prey and 0.6 for the predator.
  model: |
    species: {x: 1, y: 0.5}
    parameters: {s: 0.2}
    equations:
      dx: x*(1.02 - x - y)*dt + s*x*dB1
      dy: y*(x - 0.38)*dt + s*y*dB2
    theorems:
      true_prey_alone: {when: [y == 0], then: [time_average(x) == 1]}
      true_invaded: {when: [y > 0], then: [time_average(x) == 0.4, time_average(y) == 0.6]}
      false_too_few_to_invade: {when: [y > 0], then: [extinct(y)]}
  study: {sweep: {y: [0, 1.0e-30, 0.5]}, paths: 16}
  fate: {x: [persistent, persistent, persistent], y: [extinct, persistent, persistent]}
  boundary: {y: none}
