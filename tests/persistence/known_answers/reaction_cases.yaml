# Chains of reactions, cohorts and abiotic species. cases.yaml explains the keys. A language model
# wrote these, and derived each answer before ecoepi was run on it.

deaths_only_in_pairs:  # one of each pair survives, so the law is Poisson's, given that X > 0
  model: |
    species: {X: 3}
    parameters: {b: 1, c: 0.5}
    reactions: [X -> 2 X; b*X, 2 X -> X; c*X*(X - 1)]
  study: {t_end: 200}
  fate: {X: [persistent]}
  values: [[time_average, X, [2.31304], 0.03]]  # 2/(1 - e^-2)

both_of_a_pair_die:  # births change the parity, so that 0 is reached from any number
  model: |
    species: {X: 21}
    parameters: {b: 1, c: 0.02}
    reactions: [X -> 2 X; b*X, 2 X -> 0; c*X*(X - 1)]
  study: {t_end: 100, settle: 1}
  fate: {X: [extinct]}
  may_stay_open: true

an_odd_number_stays_odd:
  model: |
    species: {X: 21}
    parameters: {b: 1, c: 0.05}
    reactions: [X -> 3 X; b*X, 2 X -> 0; c*X^2]
  study: {t_end: 100, settle: 1}
  fate: {X: [not extinct]}
  values: [[extinction_probability, X, [0], 0]]

an_epidemic_among_immigrants:  # the infection is lost in the end, and the hosts' law is Poisson's
  model: |
    species: {S: 40, I: 5}
    parameters: {A: 10, mu: 0.2, beta: 0.03}
    reactions: [0 -> S; A, S + I -> 2 I; beta*S*I, S -> 0; mu*S, I -> 0; (mu + 0.3)*I]
    theorems:
      true_law: {then: [law(S) == (A/mu)^S/Gamma(S + 1), stationary(S), extinct(I)]}
      false_law: {then: [law(S) == (1.1*A/mu)^S/Gamma(S + 1)]}
      false_endemic: {then: [stationary(I)]}
      false_bound: {then: [limsup(S) <= A/mu]}
  study: {t_end: 200}
  fate: {S: [persistent], I: [extinct]}

a_closed_population_keeps_its_number:
  model: |
    species: {S: 20, I: 7, R: 3}
    parameters: {beta: 2, w: 0.3}
    reactions: [S + I -> 2 I; beta*S*I/30, I -> R; I, R -> S; w*R]
    theorems:
      true_all: {then: [time_average(S) == 30, limsup(S + I + R) <= 30]}
  study: {t_end: 200}
  fate: {S: [persistent], I: [extinct], R: [extinct]}

a_transfer_waits_for_its_source:  # the constant rate feeds Y only while there is an X
  model: |
    species: {X: 10, Y: 0}
    parameters: {k: 1}
    reactions: [X -> Y; k, Y -> 0; 0.5*Y]
  study: {t_end: 100}
  fate: {X: [extinct], Y: [extinct]}

prey_that_only_predators_kill:  # the prey is lost or the predator is, whichever comes first
  model: |
    species: {X: 20, Y: 10}
    parameters: {K: 50}
    reactions: ["X -> 2 X; X*max(1 - X/K, 0)", X + Y -> 2 Y; 0.05*X*Y, Y -> 0; 0.5*Y]
  study: {t_end: 300, settle: 1}
  fate: {X: [bistable], Y: [extinct]}

counts_that_shed_into_the_water:
  model: |
    species: {I: 0, W: 1}
    abiotic: [W]
    parameters: {a: 4, g: 0.5, shed: 2}
    reactions: [0 -> I; a, I -> 0; g*I]
    equations: {dW: (shed*I - W)*dt + 0.2*W*dB}
  study: {t_end: 200}
  fate: {I: [persistent], W: [persistent]}
  values: [[time_average, W, [16], 0.2]]

maturation_after_a_fixed_time:  # the juveniles are the births of the last tau that still live
  model: |
    species: {J: b*A*(1 - exp(-m*tau))/m, A: 1}
    parameters: {b: 0.5, m: 0.1, tau: 2, d: 0.2}
    equations:
      dJ: (b*A - m*J - b*exp(-m*tau)*A(t - tau))*dt
      dA: (b*exp(-m*tau)*A(t - tau) - d*A - 0.1*A^2)*dt + 0.1*A*dB
  study: {sweep: {d: [0.2, 0.8]}, t_end: 400}
  fate: {J: [any, extinct], A: [persistent, extinct]}

a_fixed_infectious_period_that_recurs:  # R0 is beta*tau, and where it is above 1, S is 1/R0
  model: |
    species: {S: 1 - I, I: 0.01}
    parameters: {beta: 0.5, tau: 4}
    definitions: {inc: beta*S*I}
    jumps: {dP: {at: [tau]}}
    equations:
      dS: (step(t - tau)*inc(t - tau) - inc)*dt + 0.01*dP
      dI: (inc - step(t - tau)*inc(t - tau))*dt - 0.01*dP
  study: {sweep: {beta: [0.15, 0.5]}, paths: 4, t_end: 400}
  fate: {I: [extinct, persistent]}
  values: [[final_q50, S, [1, 0.5], 0.005]]
