format: 1
extends: sign_aware
description: Sign-aware selection beside LSAS and plain ESS, each at its best launch power.
sweep:
  cases:
    LSAS: &lsas {selector.metric: lsas, signs.parity: own, signs.scramble: false}
    plain ESS: {<<: *lsas, flip.bits: 0}
    split step: {signs.scramble: false}
    scrambled: {}
    "scrambled, beam of 4": {selector.metric.beam: 4}
    "scrambled, beam of 16": {selector.metric.beam: 16}
  runs: 4
  optimize: {vary: launch.power, between: [7, 14], maximize: air.air}
plot:
  - &panel {x: selector.total_operations, y: snr.snr_db, xscale: log, xlabel: Operations per QAM symbol}
  - {<<: *panel, y: air.air}
report:
  title: Sign-aware selection beside LSAS
