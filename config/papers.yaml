# The counterpart of every figure in the four papers. docs/models/ says which is which.
seed: 1
results: results/papers
defaults:
  paths: 256
  analyses: [paths, noise_free, equilibria]
studies:
  # Qin, Du and Hui
  holling3_coexistence:  # Fig. 1
    model: holling3
    scenario: coexistence
    t_end: 2000
    analyses: [paths, noise_free, equilibria, density]
  holling3_extinction:  # Fig. 2
    model: holling3
    scenario: extinction
    t_end: 600
    analyses: [paths, noise_free, equilibria, survival]

  # Han and Zhou
  fear_cooperation_coexistence:  # Fig. 1
    model: fear_cooperation
    scenario: coexistence
    t_end: 1000
    dt: 0.002
    analyses: [paths, noise_free, equilibria, density]
  fear_cooperation_disease_free:  # Fig. 2
    model: fear_cooperation
    scenario: disease_free
    t_end: 400
  fear_cooperation_predator_extinction:  # Fig. 3
    model: fear_cooperation
    scenario: predator_extinction
    t_end: 400

  # Ma and Ren
  ratio_dependent_disease_free:  # Fig. 1
    model: ratio_dependent
    scenario: disease_free
    t_end: 1000
    analyses: [paths, noise_free, equilibria, time_averages]
  ratio_dependent_endemic:  # Fig. 2
    model: ratio_dependent
    scenario: endemic
    t_end: 1500
  ratio_dependent_coexistence: &stationary  # Figs. 3a and 4a-c
    model: ratio_dependent
    scenario: coexistence
    t_end: 5000
    dt: 0.02
    analyses: [paths, noise_free, equilibria, density]
  ratio_dependent_coexistence_low_noise:  # Figs. 3b and 4d-f
    <<: *stationary
    scenario: coexistence_low_noise

  # Gao, Banerjee and Ta, with their scheme and their steps. These runs are too short to decide
  # a fate, so they make no community runs.
  leslie_gower_predator_decline: &short  # Fig. 6.1
    model: leslie_gower
    scenario: predator_decline
    scheme: taylor15
    t_end: 20
    dt: 20/5000
    invasion: false
  leslie_gower_prey_decline:  # Fig. 6.2
    <<: *short
    scenario: prey_decline
  leslie_gower_sustainable:  # Figs. 6.3 and 6.5, and the moments of Theorem 2.2
    <<: *short
    scenario: sustainable
    dt: 20/500
    paths: 10000
    analyses: [paths, noise_free, equilibria, phase_portrait, end_states, moments]
  leslie_gower_sustainable_averages:  # Fig. 6.4
    <<: *short
    scenario: sustainable
    t_end: 50
    dt: 50/5000
    analyses: [paths, time_averages]
