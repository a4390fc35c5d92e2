format: 1
extends: examples/real_receiver
description: Selection with 4 flipping bits against the carrier recovery's window, with real lasers.
vars:
  window: 256
blocks:
  flip:    {bits: 4}
  signs:   {parity: later, scramble: true}
  carrier: {window: $window}
  llrs: null
  decoder: null
  unmapper: null
  deshaper: null
  errors: null
connect:
  - sign_bits -> selector.bits
sweep:
  over:
    window: [32, 64, 128, 256, 512, 1024, 2048]
  cases:
    no selection: {flip.bits: 0}
    LSAS: {selector.metric: lsas}
    split step: {selector.metric: split_step}
    "split step, discounting": {selector.metric: {type: split_step, phase_window: $window}}
  runs: 3
  optimize: {vary: launch.power, between: [8, 15], maximize: air.air}
plot:
  - &panel {x: window, y: snr.snr_db, xscale: log, xlabel: Window of the blind phase search (symbols)}
  - {<<: *panel, y: air.air}
  - {<<: *panel, difference: true}
  - {<<: *panel, y: air.air, difference: true}
report:
  title: Selection's gain against the carrier recovery's window
  reduced: {symbols: 131072, sweep.runs: 1}
  note: Each point is at its best launch power, and the receiver knows only the pilots.
