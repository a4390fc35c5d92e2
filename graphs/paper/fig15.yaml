format: 1
extends: setup2
description: Spectra of the aggregate energy for the 11 channels of Fig. 14, at 9 dBm.
vars: {channels: 11}
blocks:
  launch: {power: 9 dBm}
  rx: null
  snr: null
  air: null
  ber: null
  spectrum: {type: energy_spectrum, segment: 512}
  moments: {type: moments}
connect:
  - signs -> spectrum, moments
sweep:
  cases:
    ESS: {}
    K-ESS: {shaper.type: kess}
    ESS + LSAS: {flip.bits: 2}
    K-ESS + LSAS: {shaper.type: kess, flip.bits: 2}
    uniform: {shaper.type: uniform, signs.code_rate: 2/3}
  runs: 5
plot:
  x: spectrum.frequency_mhz
  y: spectrum.aggregate_x_db
  right: spectrum.spm_inter_db
  xlim: [0, 8000]
  ylabel: Aggregate energy spectrum (dB of 1 W²/Hz)
report:
  title: "Fig. 15: energy spectra of K-ESS and LSAS"
  reduced: {sweep.runs: 1}
  claims:
    - text: K-ESS lowers the spectrum at high frequencies (dB against ESS).
      field: spectrum.aggregate_x_high_db
      at: {case: K-ESS}
      minus: {case: ESS}
      below: 0
    - text: Its kurtosis is lower than that of ESS.
      field: moments.kurtosis
      at: {case: K-ESS}
      minus: {case: ESS}
      below: 0
    - text: Selection widens the dip (MHz against ESS).
      field: spectrum.aggregate_x_dip_width_mhz
      at: {case: ESS + LSAS}
      minus: {case: ESS}
      above: 0
    - text: It deepens the dip (dB at zero frequency against ESS).
      field: spectrum.aggregate_x_zero_db
      at: {case: ESS + LSAS}
      minus: {case: ESS}
      below: 0
    - text: It leaves the distribution as it is (kurtosis against ESS).
      field: moments.kurtosis
      at: {case: ESS + LSAS}
      minus: {case: ESS}
      about: 0
      within: 0.02
      note: >-
        LSAS also prefers candidates with few large symbols, which lowers the kurtosis by a
        quarter as much as K-ESS does.
