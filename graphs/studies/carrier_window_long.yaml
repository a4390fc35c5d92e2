format: 1
extends: setup1
description: Setup 1 with 4 flipping bits, against the window of a recovery that knows the data.
blocks:
  flip:    {bits: 4}
  carrier: {type: pilot_phase_recovery, window: 256}
connect:
  - rx -> carrier -> snr, air, ber
  - signs -> carrier.sent
sweep:
  over:
    carrier.window: [32, 64, 128, 256, 512, 1024, 4096]
  cases:
    no selection: {flip.bits: 0}
    LSAS: {}
  runs: 3
  optimize: {vary: launch.power, between: [-6, 0], maximize: air.air}
plot:
  - &panel {x: carrier.window, y: snr.snr_db, xscale: log, xlabel: Window of the carrier recovery (symbols)}
  - {<<: *panel, y: air.air}
  - {<<: *panel, difference: true}
  - {<<: *panel, y: air.air, difference: true}
report:
  title: Selection's gain against the carrier recovery's window, over 20 spans
  reduced: {sweep.runs: 1}
  note: Each point is at its best launch power. Every sent symbol is a pilot, and the lasers are perfect.
