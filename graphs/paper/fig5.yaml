format: 1
extends: fig3.yaml
description: The SPM filter within a polarization over 20 x 80 km, against the symbol rate.
vars: {channels: 1}
sweep:
  over: {pulse.baud: [16, 32, 64]}
plot:
  - {x: filter.frequency_mhz, y: filter.spm_intra_db, xlim: [0, 1000], ylim: [-25, 1], ylabel: Magnitude response (dB)}
  - {x: pulse.baud, y: filter.spm_intra_bandwidth_mhz, xscale: log, yscale: log, xlabel: Symbol rate (GBd), ylabel: 3 dB bandwidth (MHz)}
report:
  title: "Fig. 5: the filter against the symbol rate"
  claims:
    - text: The bandwidth falls with the symbol rate, with a log-log slope near -1.
      field: filter.spm_intra_bandwidth_mhz
      slope: pulse.baud
      about: -1
      within: 0.1
    - text: The response at zero frequency grows with the symbol rate (log-log slope).
      field: filter.spm_intra_gain_km
      slope: pulse.baud
      above: 0.1
      note: >-
        This is a matter of normalisation. Here the filter acts on power, and its gain is about
        twice the link's effective length at any symbol rate. A filter that acts on a symbol's
        energy in joules is this one times the symbol rate, and has a slope of 1.
