title: 'Xu et al., "Data-driven Voltage Regulation in Radial Power Distribution Systems" (2020)'
studies: [configurations, residuals, errors, control]
runs: 100
snr_db: 92
sample_counts: [1, 3, 10, 30, 100, 300]  # Fig. 7
snr_levels: [30, 40, 50, 60, 70, 80, 92, 100]  # Fig. 8
ratio_errors: [0, 0.02, 0.04, 0.06, 0.08, 0.1]  # Fig. 4
load: 0.7
light_load: 0.1  # to tell what the neglected losses cause
control:
  runs: 10
  seconds: 60
  switch_at: 31
  configuration: 3
  window: 60
  forgetting: 0.6
  faster_forgetting: 0.5  # to tell what sets the delay
  ders: [76, 97, 105, 112]
  load: ${load}
plausible:
  load: [0.5, 0.7, 1.0]
quick: {runs: 4, control: {runs: 1, seconds: 45}, plausible: {load: [0.7]}}

terms: >-
  LinDistFlow is the linear model that the paper fits. x are the lines' reactances, and X is the
  sensitivity of the voltages to reactive power. Their errors are mean absolute percentage errors (MAPE).
stated:
  Section V: >-
    A balanced 123-bus feeder with six switches. Every load follows one building's daily curve, second by
    second, with 1% of jitter. The voltages come from a power flow. Four DERs give up to 200 kvar each.
  Section V-A1: 100 runs under various loads, with 10 noise-free samples. Configuration 6 is the true one.
  Section V-A2: Gaussian or Laplace noise at 92 dB on all readings; 60 samples, or up to 300.
  Sections V-A3 and V-B: >-
    Configuration 0 becomes 3 at 31 s. The window has 60 samples, and the forgetting factor is 0.6.
unstated:
  load:
    section: Section V
    what: the daily peak, as a share of the IEEE feeder's published load
    why: >-
      The paper does not list its modified feeder's nominal loads. At 0.7, the usual configuration just
      keeps its limits without the regulators.
departures:
  - The daily curve is a synthetic one, in place of the building's. Each run starts at a random hour.
  - The reconfiguration is at the day's peak, where the voltages need control. The paper gives no hour.
  - The two ties have no published impedance, and are 250 ft of overhead line here.
  - The MAPE of x leaves out five lines that carry no load, and that of X its entries that are 0.
  - Loads are at the IEEE feeder's load buses. The paper's modified feeder may have one at every bus.
  - The residual is the sum of norms in (18). Algorithm 1 squares them.
  - The controller's weights are taken to be on a base of 1 MVA.
