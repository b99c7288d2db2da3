title: 'Ardakanian et al., "On Identification of Distribution Grids" (2019)'
studies: [properties, exact, noise, events, false_alarms, updates]
samples: 288
loads: {step_minutes: 5, min_homes: 5, max_homes: 15}
runs: 3  # Table II
penalties: [1.0e-5, 1.0e-4, 1.0e-3, 1.0e-2, 0.1, 1, 10, 100, 1.0e+3, 1.0e+4, 1.0e+5]
gammas: [0.5, 1, 2]
iterations: 300  # of ADMM, for each point of that grid
sigmas: [1.0e-6, 1.0e-5, 1.0e-4, 1.0e-3, 1.0e-2]  # Fig. 3
noise_runs: 10
event: {runs: 5, quiet_samples: 100, samples: 23, soft_switch_ohm: 0.01}
false_alarms: {calibration: 1000, samples: 10000, sigma: 1.0e-4, rate: 1.0e-3}
outdated: {samples: [20, 200], error: 0.05}
quick:
  samples: 288
  runs: 1
  penalties: [1.0e-5, 1.0e-2]
  gammas: [1]
  iterations: 50
  noise_runs: 1
  event: {runs: 1, quiet_samples: 60}
  false_alarms: {calibration: 300, samples: 1000}

terms: >-
  Y is the admittance matrix, and Y22 its block among the nodes whose voltages are linearly
  independent. M1 and M2 are the sum and the Frobenius norm of its errors, in siemens.
stated:
  Sections VI-A and VI-B: >-
    Four unbalanced IEEE feeders with fixed taps, and phasors at every node. Each loaded node has 5
    to 15 homes; on 123 buses it has 5 to 10, at a power factor of 0.95.
  Section VI-C: >-
    One day of readings. Lambda runs from 1e-5 to 1e5, and gamma is 0.5, 1 or 2.
  Section VI-C2: White noise of 1e-6 to 1e-2 is added to the voltages, in ten runs each.
  Section VI-C3: A trip of 611-684, and a switching on 13 and on 123 buses. 23 samples locate the first switching.
  The authors' circuits: >-
    Which nodes have a load, the taps, and no capacitors on 13 and 34 buses. The 13-bus circuit has
    35 nodes, its loop is 600 ft of cable, and its switching opens one ordinary line and closes another.
  The authors' scripts: >-
    288 samples, where the text has one a second. Voltages are in volts and Y is in siemens. The nodes
    of Y22 are listed by hand for 13 and 34 buses, and entries below 0.01 S are dropped. The lasso's
    lambda and the adaptive lasso's gamma are those whose estimate is nearest the true Y.
departures:
  - The homes are gridid's synthetic ones, sampled every five minutes, in place of the ADRES and Ontario data.
  - >-
    Delta secondaries on 37 and 123 buses are grounded for the power flow, so that they can carry the
    authors' loads to ground at constant power. Table I's entries of Y are of the circuits as they are.
  - >-
    The noise is taken to be in volts, the scripts' unit. The paper gives none, but says that 1e-6
    changes little, which is true here in volts and not in per unit.
  - >-
    The truth chooses lambda for the adaptive lasso and for the events too. The adaptive weights are
    those of (7); the scripts weight real and imaginary parts apart.
  - The scripts have no list of nodes for 37 buses. As on 13, it is the loaded nodes and the source's first.
  - The text has the 123-bus switching backwards. As in the scripts, 13-152 opens and 151-300 closes.
  - ADMM solves the paper's programs in place of CVX.
