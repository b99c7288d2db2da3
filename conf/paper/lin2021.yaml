title: 'Lin and Zhu, "Data-driven Modeling for Distribution Grids Under Partial Observability" (2021)'
studies: [observability, as_ranked]
samples: 1440
runs: 5
observabilities: [1.0, 0.75, 0.6, 0.45]
step_minutes: 1
pv_buses: [66, 85, 96, 114, 151, 250]
voltage_only: [13, 18, 57, 67]
alpha: null  # AM's is cross-validated, like its penalty
penalty: null
ridge: 5.0e-7  # ZI's alpha, in per unit
base_mva: 1.0
power_factor: per reading
load: 1.0
plausible:
  base_mva: [0.1, 1.0, 5.0, 10.0]
  power_factor: [per reading, per load]
  load: [0.3, 1.0]
quick:
  runs: 1
  alpha: 0.1
  penalty: 3
  plausible: {power_factor: [per reading], load: [1.0]}

terms: >-
  AM is the paper's method, alternating minimisation. ZI is its baseline, which takes the unmetered
  buses to have zero injection. The observability is the share of the loads that have a meter.
stated:
  Section IV, first paragraph: >-
    A one-phase equivalent of the 123-bus feeder, with PV at six buses. One-minute loads of homes,
    with a random power factor from 0.90 to 0.95. The voltages come from a power flow.
  Section IV, second paragraph: >-
    Meters at 45, 60 or 75% of the loads, the leaves first, and voltages also at 13, 18, 57 and 67.
  Section IV, third paragraph: >-
    1,440 samples, and known R/X ratios. Five-fold cross-validation gave an alpha of 5e-7, and a lambda
    for each observability. ZI is AM's starting point.
unstated:
  base_mva:
    section: Section IV
    what: the power base, on which the alpha of 5e-7 depends
    why: These are the usual bases of such feeders.
  power_factor:
    section: Section IV
    what: how often a power factor is drawn
    why: The sentence allows either.
  load:
    section: Section IV
    what: the peak load, as a share of the IEEE feeder's
    why: The homes may have been scaled up to the published loads, or not.
departures:
  - The homes are gridid's synthetic ones, in place of Pecan Street's. The feeder has 85 load buses, and the paper's 90.
  - >-
    AM's alpha and lambda are cross-validated anew, as the paper's were for its own loads, so the power
    base does not move its figures with unmetered loads. ZI keeps the paper's alpha, and so does AM at
    100%, where the two are one method. How a fold is scored is gridid's choice.
  - The paper mentions no noise, so there is none.
  - The error of a predicted voltage is taken as a share of its drop. The paper does not say of what.
  - The paper proves that the objective never rises. The solver here enforces that, so it is not judged.
  - A batched ADMM solves (8a), in place of CVX and MOSEK.
