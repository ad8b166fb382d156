# More models with derived long-run answers, of other kinds than those in cases.yaml.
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

intraguild_predation:
  # With the consumer alone, the means are R = 0.5 and C = r - 0.505, so the omnivore invades at
  # r - 1.255. The omnivore lives alone on R if r > 2.005, with R = 2 and P = 2*(r - 2.005), and the
  # consumer then invades at 2*(2.755 - r). Between the two thresholds R has mean r - 0.755.
  model: |
    species: {R: 1, C: 0.4, P: 0.4}
    parameters: {r: 1.6}
    equations:
      dR: R*(r - R - C - 0.5*P)*dt + 0.1*R*dB1
      dC: C*(R - 0.495 - P)*dt + 0.1*C*dB2
      dP: P*(0.5*R + C - 0.995)*dt + 0.1*P*dB3
    theorems:
      true_all_three:
        when: [1.255 < r < 2.755]
        then: [persistent(C), persistent(P), time_average(R) == r - 0.755]
      true_consumer_lost: {when: [r > 2.755], then: [growth_rate(C) == 2*(2.755 - r)]}
      false_enrichment_helps: {when: [r > 2.755], then: [persistent(C)]}
  study: {sweep: {r: [0.9, 1.6, 2.4, 3.2]}, paths: 16}
  fate:
    R: [persistent, persistent, persistent, persistent]
    C: [persistent, persistent, persistent, extinct]
    P: [extinct, persistent, persistent, persistent]
  boundary: {C: 2.755, P: 1.255}

interfering_predator_on_noisy_prey:
  # The response is Beddington-DeAngelis. For s^2 < 2 the prey alone has a gamma law with shape
  # 2/s^2 - 1 and scale s^2/2, and the predator invades at 2*E[x/(1 + x)] - 0.72. By quadrature that
  # is 0.265, 0.135 and -0.165 at the first three points, and 0 at s = 0.81323. For s^2 > 2 the prey
  # dies out, and the predator falls at -0.72.
  model: |
    species: {x: 0.8, y: 0.2}
    parameters: {s: 0.2}
    equations:
      dx: x*(1 - x - 2*y/(1 + x + y))*dt + s*x*dB1
      dy: y*(2*x/(1 + x + y) - 0.7)*dt + 0.2*y*dB2
    theorems:
      true_coexistence: {when: [s < 0.8], then: [persistent(x), persistent(y)]}
      true_prey_alone: {when: [s > 0.82, s^2 < 2], then: [extinct(y), time_average(x) == 1 - s^2/2]}
      true_both_lost: {when: [s^2 > 2], then: [extinct(x), growth_rate(y) == -0.72]}
      false_prey_noise_is_harmless: {when: [s > 0.82], then: [persistent(y)]}
  study: {sweep: {s: [0.2, 0.6, 1, 1.7]}, paths: 32}
  fate:
    x: [persistent, persistent, persistent, extinct]
    y: [persistent, persistent, extinct, extinct]
  boundary: {x: 1.414214, y: 0.81323}

lottery_storage_effect:
  # Vacant sites go to x and y in the ratio exp(v)*x to y, where v is normal with mean -0.25 and
  # variance s^2/2. So x invades at (exp(s^2/4 - 0.25) - 1)/2, which is positive for s > 1, and y
  # invades at (exp(s^2/4 + 0.25) - 1)/2, which is always positive.
  model: |
    species: {x: 0.5, y: 0.5}
    variables: {v: 0}
    parameters: {s: 1.2}
    definitions: {larvae: exp(v)*x + y}
    equations:
      dx: 0.5*x*(exp(v)/larvae - 1)*dt
      dy: 0.5*y*(1/larvae - 1)*dt
      dv: (-0.25 - v)*dt + s*dB
    thresholds: {rate: (exp(s^2/4 - 0.25) - 1)/2}
    theorems:
      true_storage: {when: [rate > 0], then: [persistent(x), persistent(y)]}
      true_exclusion: {when: [rate < 0], then: [growth_rate(x) == rate, time_average(y) == 1]}
      false_mean_decides: {when: [rate > 0], then: [extinct(x)]}
  study: {sweep: {s: [0.4, 0.8, 1.25, 1.6]}, paths: 32, t_end: 2000, dt: 0.02}
  fate:
    x: [extinct, extinct, persistent, persistent]
    y: [persistent, persistent, persistent, persistent]
  boundary: {x: 1}

toxicant_builds_up:
  # From a clean start, the water tends to W = 50*u and the body burden to C = 25*u. So x has the
  # long-run rate 0.5 - 25*u, which is also its mean when positive.
  model: |
    species: {x: 0.5, W: 0, C: 0}
    parameters: {u: 0.005}
    equations:
      dx: x*(0.52 - C - x)*dt + 0.2*x*dB
      dW: (u - 0.02*W)*dt
      dC: (0.05*W - 0.1*C)*dt
    thresholds: {rate: 0.5 - 25*u}
    theorems:
      true_burden: {then: [persistent(C), time_average(C) == 25*u]}
      true_tolerated: {when: [rate > 0], then: [time_average(x) >= rate]}
      true_poisoned: {when: [rate < 0], then: [extinct(x), growth_rate(x) == rate]}
      false_clean_mean: {when: [rate > 0], then: [time_average(x) >= 0.5]}
  study: {sweep: {u: [0.005, 0.017, 0.024, 0.04]}, paths: 32, t_end: 2000, dt: 0.02}
  fate:
    x: [persistent, persistent, extinct, extinct]
    W: [persistent, persistent, persistent, persistent]
  boundary: {x: 0.02, W: none}

lognormal_transmission:
  # The logarithm of the transmission rate is an Ornstein-Uhlenbeck process with variance s^2/2, so
  # I invades at 0.4*exp(s^2/4) - 0.5. Noise lets the disease in once s^2 exceeds 4*ln(1.25).
  model: |
    species: {I: 0.1}
    variables: {v: -1}
    parameters: {s: 1.2}
    equations:
      dI: I*(exp(v)*(1 - I) - 0.5)*dt
      dv: (log(0.4) - v)*dt + s*dB
    thresholds: {rate: 0.4*exp(s^2/4) - 0.5}
    theorems:
      true_endemic: {when: [rate > 0], then: [persistent(I)]}
      true_fading: {when: [rate < 0], then: [extinct(I), growth_rate(I) == rate]}
      false_median_decides: {when: [rate > 0], then: [growth_rate(I) < 0]}
  study: {sweep: {s: [0.3, 0.75, 1.15, 1.5]}, paths: 32, t_end: 2000, dt: 0.02}
  fate: {I: [extinct, extinct, persistent, persistent]}
  boundary: {I: 0.944761}

habitat_loss_in_days:
  # Trees compete for a share h of the land, and time is in days, so the rates are tiny. With noise,
  # both lose sites at 1e-4. The better competitor x has mean h - 0.5 when that is positive. The
  # better coloniser y invades empty land at 8e-4*h - 1e-4, and invades x at 4e-4 - 2e-4*h > 0.
  model: |
    species: {x: 0.04, y: 0.03}
    parameters: {h: 0.8}
    equations:
      dx: x*(2e-4*(h - x) - 9.8e-5)*dt + 0.002*x*dB1
      dy: y*(8e-4*(h - x - y) - 9.8e-5 - 2e-4*x)*dt + 0.002*y*dB2
    theorems:
      true_both: {when: [h > 0.5], then: [time_average(x) == h - 0.5, time_average(y) == 0.5 - h/4]}
      true_coloniser: {when: [0.125 < h < 0.5], then: [extinct(x), time_average(y) == h - 0.125]}
      true_rate: {when: [h < 0.5], then: [growth_rate(x) == 2e-4*(h - 0.5)]}
      false_competitor_lasts: {when: [h < 0.5], then: [persistent(x)]}
  study: {sweep: {h: [0.08, 0.3, 0.44, 0.8]}, paths: 32, t_end: 10000000, dt: 200}
  fate:
    x: [extinct, extinct, extinct, persistent]
    y: [extinct, persistent, persistent, persistent]
  boundary: {x: 0.5, y: 0.125}

immigration_with_an_infinite_mean:
  # For r < 1/2 the stationary law is inverse gamma with shape 1 - 2*r, so x persists and its growth
  # rate is 0. Its mean is -1/r for r < 0. For r > 0 it is infinite, and time averages diverge.
  model: |
    species: {x: 1}
    parameters: {r: -1}
    equations:
      dx: (1 + r*x)*dt + x*dB
    theorems:
      true_persistence: {when: [r < 0.5], then: [persistent(x), growth_rate(x) == 0]}
      true_mean: {when: [r < 0], then: [time_average(x) == -1/r]}
      false_finite_mean: {when: [r > 0], then: [time_average(x) <= 2]}
      false_growth: {when: [0 < r < 0.5], then: [growth_rate(x) >= r]}
  study: {sweep: {r: [-1, 0.2]}, paths: 32}
  fate: {x: [persistent, persistent]}
  boundary: {x: none}

weather_correlated_with_food:
  # The food's logarithm and the weather v are jointly normal, with means 0, variances 1/8 and 1/2,
  # and covariance rho/4. So y invades at exp(0.3125 + rho/4)/2 - 0.75, which is also its mean when
  # positive. The correlation alone decides its fate, at rho = 4*(ln(1.5) - 0.3125).
  model: |
    species: {x: 1, y: 0.1}
    variables: {v: 0}
    parameters: {rho: 0}
    equations:
      dx: x*(0.125 - log(x))*dt + 0.5*x*dB1
      dy: y*(0.5*exp(v)*x - 0.75 - y)*dt
      dv: -v*dt + rho*dB1 + sqrt(1 - rho^2)*dB2
    thresholds: {rate: exp(0.3125 + rho/4)/2 - 0.75}
    theorems:
      true_mean: {when: [rate > 0], then: [persistent(y), time_average(y) == rate]}
      true_rate: {when: [rate < 0], then: [extinct(y), growth_rate(y) == rate]}
      false_independence: {when: [rate > 0], then: [extinct(y)]}
  study: {sweep: {rho: [-0.9, 0, 0.9]}, paths: 32, t_end: 2000, dt: 0.02}
  fate: {x: [persistent, persistent, persistent], y: [extinct, extinct, persistent]}
  boundary: {y: 0.37186}

treatment_saturates:
  # The disease invades at beta - 0.80045. At beta = 0.2 its drift is negative everywhere. At 0.6 it
  # cannot invade, but a stable level near 0.59 lies above an unstable one near 0.03, and noise this
  # weak takes far longer than any run to cross from the first to the second.
  model: |
    species: {I: 0.5}
    parameters: {beta: 0.6}
    equations:
      dI: I*(beta*(1 - I) - 0.2 - 0.6/(1 + 20*I))*dt + 0.03*I*(1 - I)*dB
    thresholds: {rate: beta - 0.80045}
    theorems:
      true_cleared: {when: [beta <= 0.2], then: [extinct(I), growth_rate(I) == rate]}
      true_endemic: {when: [rate > 0], then: [persistent(I), time_average(I) <= 1 - 0.2/beta]}
      false_small_outbreak: {when: [rate > 0], then: [time_average(I) <= rate/beta]}
  study: {sweep: {beta: [0.2, 0.6, 0.9]}, paths: 16}
  fate: {I: [extinct, bistable, persistent]}
  boundary: {I: 0.80045}

breeding_and_maturing_out_of_season:
  # One noise scales both stages alike, so when rare they grow at the leading Floquet exponent less
  # 0.02. Integrating over one period gives -0.271, -0.121 and 0.201 at the three points, and 0 at
  # b = 1.49816. Averaging the coefficients first would put the threshold at 0.7904.
  model: |
    species: {J: 0.2, A: 0.2}
    parameters: {b: 2.5}
    definitions: {season: sin(2*pi*t/20)}
    equations:
      dJ: (b*(1 + season)*A - (1.5 - season)*J)*dt + 0.2*J*dB
      dA: ((1 - season)*J - 0.5*A - A^2)*dt + 0.2*A*dB
    theorems:
      true_persistence: {when: [b > 1.5], then: [persistent(J), persistent(A)]}
      true_rate: {when: [b == 1], then: [extinct(J), growth_rate(A) == -0.1212]}
      false_averaged_threshold: {when: [0.7904 < b < 1.49], then: [persistent(A)]}
  study: {sweep: {b: [0.5, 1, 2.5]}, paths: 16}
  fate: {J: [extinct, extinct, persistent], A: [extinct, extinct, persistent]}
  boundary: {J: 1.49816, A: 1.49816}

cascade_of_five_competitors:
  # Each species suppresses only the next. The first has mean r - 0.02, and each later one invades
  # at 1 less twice the mean before it, which is its own mean when positive. At the four points the
  # last four rates are (0.8, -0.6, 1, -1), (0.44, 0.12, 0.76, -0.52), (0.3, 0.4, 0.2, 0.6) and
  # (-0.4, 1, -1, 1). Each is monotone in r, and is 0 where the mean before it is 1/2.
  model: |
    species: {x1: 0.3, x2: 0.3, x3: 0.3, x4: 0.3, x5: 0.3}
    parameters: {r: 0.37}
    equations:
      dx1: x1*(r - x1)*dt + 0.2*x1*dB1
      dx2: x2*(1.02 - 2*x1 - x2)*dt + 0.2*x2*dB2
      dx3: x3*(1.02 - 2*x2 - x3)*dt + 0.2*x3*dB3
      dx4: x4*(1.02 - 2*x3 - x4)*dt + 0.2*x4*dB4
      dx5: x5*(1.02 - 2*x4 - x5)*dt + 0.2*x5*dB5
    theorems:
      true_second: {when: [r < 0.52], then: [time_average(x2) == 1.04 - 2*r]}
      true_odd_ones: {when: [r > 0.52], then: [extinct(x2), extinct(x4), time_average(x5) == 1]}
      false_last_is_lost: {when: [r > 0.3325], then: [extinct(x5)]}
  study: {sweep: {r: [0.12, 0.3, 0.37, 0.72]}, paths: 16, t_end: 2000, dt: 0.02}
  fate:
    x1: [persistent, persistent, persistent, persistent]
    x2: [persistent, persistent, persistent, extinct]
    x3: [extinct, persistent, persistent, persistent]
    x4: [persistent, persistent, persistent, extinct]
    x5: [extinct, extinct, persistent, persistent]
  boundary: {x2: 0.52, x3: 0.27, x4: 0.395, x5: 0.3325}

law_of_the_minimum:
  # Without the consumer, the two nutrients are independent and inverse gamma, with mean 1 and shape
  # 1 + 2/0.36. By quadrature the lesser of them has mean 0.765953, so y invades at 0.745953 - d.
  # Consumption only lowers them, so a negative rate means extinction from every start.
  model: |
    species: {N: 1, P: 1, y: 0.3}
    parameters: {d: 0.4}
    definitions:
      uptake: y*min(N, P)
    equations:
      dN: (1 - N - uptake)*dt + 0.6*N*dB1
      dP: (1 - P - uptake)*dt + 0.6*P*dB2
      dy: (uptake - d*y)*dt + 0.2*y*dB3
    thresholds: {rate: 0.745953 - d}
    theorems:
      true_persistence: {when: [rate > 0], then: [persistent(y)]}
      true_washout: {when: [rate < 0], then: [growth_rate(y) == rate, time_average(N) == 1]}
      false_minimum_of_means: {when: [rate < 0, d < 0.98], then: [persistent(y)]}
  study: {sweep: {d: [0.4, 0.66, 0.84, 1.2]}, paths: 32}
  fate:
    N: [persistent, persistent, persistent, persistent]
    y: [persistent, persistent, extinct, extinct]
  boundary: {N: none, y: 0.745953}

trait_chases_a_moving_optimum:
  # The optimum k*t and the trait z both rise for ever, but the lag between them is stationary and
  # normal, with mean 5*k and variance 0.1. So x invades at 0.5 - 12.5*k^2, which is 0 at k = 0.2.
  model: |
    species: {x: 0.5}
    variables: {z: 0}
    parameters: {k: 0.05}
    definitions: {lag: k*t - z}
    equations:
      dx: x*(0.57 - lag^2/2 - x)*dt + 0.2*x*dB1
      dz: 0.2*lag*dt + 0.2*dB2
    thresholds: {rate: 0.5 - 12.5*k^2}
    theorems:
      true_keeps_up: {when: [rate > 0], then: [persistent(x), time_average(x) == rate]}
      true_left_behind: {when: [rate < 0], then: [extinct(x), growth_rate(x) == rate]}
      false_any_change_kills: {when: [rate > 0], then: [extinct(x)]}
  study: {sweep: {k: [0.05, 0.17, 0.23, 0.35]}, paths: 32, t_end: 2000, dt: 0.02}
  fate: {x: [persistent, persistent, extinct, extinct]}
  boundary: {x: 0.2}

good_and_bad_regimes:
  # The driver hops between wells at 1 and -1, and stays for some tens of time units in each. Its
  # mean is 0 by symmetry, so x invades at r - 0.3, although it starts in the good regime, where it
  # grows at about r.
  model: |
    species: {x: 0.3}
    variables: {v: 1}
    parameters: {r: 0.5}
    equations:
      dx: x*(r - 0.3 + 0.3*v - x)*dt
      dv: (v - v^3)*dt + 0.45*dB
    theorems:
      true_mean: {when: [r > 0.3], then: [persistent(x), time_average(x) == r - 0.3]}
      true_rate: {when: [r < 0.3], then: [extinct(x), growth_rate(x) == r - 0.3]}
      false_good_regime_decides: {when: [0 < r < 0.3], then: [persistent(x)]}
  study: {sweep: {r: [0.1, 0.22, 0.42, 0.8]}, paths: 32, t_end: 5000, dt: 0.05}
  fate: {x: [extinct, extinct, persistent, persistent]}
  boundary: {x: 0.3}
