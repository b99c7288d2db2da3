title: 'Yu, Weng and Rajagopal, "PaToPa" (2018)'
studies: [scatter, noise, demonstration, relaxations, sub_feeders, special_cases, power_flow]
samples: 500
runs: 30
noise_levels: [0, 0.02, 0.04, 0.06, 0.08, 0.1]
scatter_levels: [0, 0.05, 0.1]  # Fig. 1
demo: {samples: 600, noise_level: 0.05}  # Fig. 4, and what has no setting of its own
extension_runs: 10  # Figs. 5 and 6, and Section V
sub_feeders: [16, 32, 64, 96, 119]
sub_feeder_runs: 3
correlation: 0.9
angle_spread: 1.0
threshold: 0.1
plausible:
  correlation: [0.0, 0.9, 0.99]
  angle_spread: [0.1, 1.0]
  threshold: [0.02, 0.1, 0.5]
quick:
  runs: 2
  noise_levels: [0, 0.05, 0.1]
  extension_runs: 2
  sub_feeders: [16, 32]
  sub_feeder_runs: 1
  plausible: {correlation: [0.9], angle_spread: [1.0]}

terms: >-
  PaToPa is the paper's method. It is compared with plain regression, with errors-in-variables
  regression (EIV) and with total least squares (TLS). A Jaccard index of 1 means that exactly the true
  lines are found.
stated:
  Section VI-A: >-
    The voltages and angles come first, from two of a utility's feeders, and the injections are
    computed from them. Every reading gets Gaussian noise, as a share of its own spread. The figures
    are of 8 buses; results are similar on 16, 32, 64, 96 and 123.
  Section V: PaToPa starts from every pair of buses, and lets the likelihood fall by 20% in pruning.
  Sections VI-B and VI-C: Noise of 0 to 10%; 30 data sets of 500 samples at each level.
  Section VI-D: Regression and EIV get their topology from a threshold on the conductances.
  Section VI-E: 600 samples at 5% noise, on a real 8-bus feeder.
unstated:
  correlation:
    section: Section VI-A
    what: the correlation of two buses' voltage magnitudes
    why: Voltages on one feeder share most of their swing. Those of two feeders may share none.
  angle_spread:
    section: Sections V-C and VI-A
    what: the spread of an angle in radians, over that of a bus's own swing in per unit
    why: They are alike where r and x are. The paper also calls the differences of angle small.
  threshold:
    section: Section VI-D
    what: the threshold on conductance, as a share of the weakest true line's
    why: It has to lie well below the weakest line.
departures:
  - The utility's voltages are not public. Here they are Gaussian, and each bus has a swing of its own.
  - No 8-bus IEEE feeder is published, nor the real one of Fig. 4. Here it is the head of the 123-bus feeder.
  - The balanced 123-bus feeder has 119 buses. On the larger feeders, PaToPa screens its candidate lines.
  - Quasi-Newton steps stand in for Algorithm 3, except in Figs. 5 and 6.
