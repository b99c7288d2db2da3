title: 'Guo, Yuan and Wang, "Distribution Grid Modeling Using Smart Meter Data" (2022)'
studies: [linearised, diagrams, laplacians, topology, impedances, relaxation, other_settings]
samples: 200
step_minutes: 60
runs: 10
radii: [0.003, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2]  # of DBSCAN on scaled rows, in the extensions
library_69: [0.4, 0.8, 0.9, 2.0, 2.9, 3.0, 3.1, 3.4]  # the paper lists 2.0 twice
relaxation_feeders: [ieee13, ieee37, ieee69 altered]
power_factor: per reading
load: 0.3
base_mva: 5.0
ends: both
plausible:
  power_factor: [per reading, per load, once]
  load: [0.1, 0.3, 1.0]
  base_mva: [1.0, 5.0, 10.0]
  ends: [both, either]
quick:
  runs: 2
  relaxation_feeders: [ieee13]
  plausible: {power_factor: [per reading], load: [0.3]}

terms: >-
  The method has two stages. It clusters the entries of a Laplacian matrix to find the topology. A
  sweep from the far ends to the source then finds each line's resistance r and reactance x.
stated:
  Fig. 2: >-
    Balanced 13, 37 and 69-bus feeders, each with its library of R/X ratios. The 13-bus one has 11
    buses, and the 69-bus impedances are altered to suit the library.
  Section V: >-
    200 hourly samples of a utility's smart meters, summed at each transformer. The voltages come from
    a power flow, with no noise. DBSCAN has a radius of 3 and 2 neighbours.
  Sections III-B and III-C: The Laplacian is among the load buses, and each row's entries are clustered.
  Section V-A: The entries are scaled to [0, 1] only to draw them.
unstated:
  power_factor:
    section: Section V
    what: the loads' reactive power. Here it follows from a power factor, which is drawn this often.
    why: >-
      The paper says nothing of power factors, and the range of 0.90 to 0.95 is borrowed from Lin and
      Zhu. Metered reactive power varies from reading to reading; an assumed one does not.
  load:
    section: Section V
    what: the peak load, as a share of the IEEE feeder's
    why: The utility's loads replace the published ones, and a transformer's homes draw less than those.
  base_mva:
    section: Section V
    what: the power base, on which the radius of 3 depends
    why: These are the usual bases of such feeders.
  ends:
    section: Algorithm 1
    what: whether a line has to stand out in the rows of both its buses
    why: The estimated matrix is not symmetric.
departures:
  - The homes are gridid's synthetic ones, with a load at every bus.
  - >-
    The paper gives its feeders' ratios and not their lines. On 13 and 69 buses, each line's ratio is
    moved to the library's nearest. On 37, each cable's mean self impedance gives the library exactly.
  - The 69-bus library lists 2.0 twice, and one is taken to be 2.9.
  - The second stage is given the true topology, so that a miss of the first is not counted twice.
  - Enumerating the library solves the integer program exactly, in place of MOSEK's search.
