format: 1
extends: setup1
description: Nonlinear phase noise on Setup 1 at -3.5 dBm, from the 5 central channels.
blocks:
  rx: null
  snr: null
  air: null
  ber: null
  phase: {type: phase_noise, xpm_channels: 2}
connect:
  - signs -> phase
sweep:
  over:
    shaper.length: [108, 180, 300, 600, 900, 1350, 1800, 2700]
  cases:
    no selection: {flip.bits: 0}
    EDI: {selector.metric: edi}
    LSAS (SPM): {selector.metric: lsas}
    LSAS (SPM+XPM): {selector.metric: {type: lsas, xpm_channels: 1}}
  runs: 5
plot: {x: shaper.length, y: phase.std, xscale: log, ylabel: Standard deviation of the phase (rad)}
report:
  title: "Fig. 17: nonlinear phase noise"
  reduced: {sweep.runs: 1}
  note: The phase is that of the lowpass model. The claims are ratios of its standard deviation.
  claims:
    - text: LSAS lowers the phase noise (over no selection).
      field: phase.std
      at: {case: LSAS (SPM), shaper.length: [108, 300, 900, 2700]}
      over: {case: no selection}
      below: 1
    - text: EDI gains nothing at the shortest block (over no selection).
      field: phase.std
      at: {case: EDI, shaper.length: 108}
      over: {case: no selection}
      about: 1
      within: 0.02
      note: >-
        EDI takes 5% off, where LSAS takes 46%. The two extra bits alone take 2% off, as they flatten
        the composition (flip.bits=0, shaper.rate=262/108).
    - text: At longer blocks it gains too.
      field: phase.std
      at: {case: EDI, shaper.length: [300, 900, 2700]}
      over: {case: no selection}
      below: 1
    - text: The order is that of Fig. 10. LSAS is below EDI at short blocks.
      field: phase.std
      at: {case: LSAS (SPM), shaper.length: [108, 180, 300]}
      over: {case: EDI}
      below: 1
    - text: At long blocks, the XPM terms lower it further (over LSAS without them).
      field: phase.std
      at: {case: LSAS (SPM+XPM), shaper.length: [900, 1350, 1800, 2700]}
      over: {case: LSAS (SPM)}
      below: 1
