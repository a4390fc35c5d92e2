format: 1
extends: setup2
description: One channel of Setup 2 over 20 x 80 km, with 2D mapping and 2 flipping bits.
blocks:
  mapper: {dims: 2}
  fiber: {spans: 20, span_length: 80 km}
sweep:
  over:
    launch.power: "0:5:1"
  cases:
    ESS: {}
    K-ESS: {shaper.type: kess}
    ESS + LSAS: {flip.bits: 2}
    K-ESS + LSAS: {shaper.type: kess, flip.bits: 2}
  runs: 5
plot: {x: launch.power, y: ber.q_db}
report:
  title: "Fig. 16: K-ESS and LSAS over 20 spans"
  reduced: {sweep.runs: 1}
  note: The claims compare Q in dB, each case at its best launch power.
  claims:
    - text: ESS is ahead of K-ESS over 20 spans.
      field: ber.q_db
      best_over: launch.power
      at: {case: ESS}
      minus: {case: K-ESS}
      above: 0
    - text: Selection gains with ESS.
      field: ber.q_db
      best_over: launch.power
      at: {case: ESS + LSAS}
      minus: {case: ESS}
      above: 0
      note: >-
        Selection gains 0.07 dB of SNR at 1 dBm, but its two extra bits raise the mean energy by
        0.12 dB, so Q gains only from 3 dBm up. If the flipping bits come out of the data instead
        (shaper.rate=160/108), Q gains 0.05 dB at 1 dBm.
    - text: Selection gains with K-ESS.
      field: ber.q_db
      best_over: launch.power
      at: {case: K-ESS + LSAS}
      minus: {case: K-ESS}
      above: 0
      note: As with ESS. If the flipping bits come out of the data, Q gains 0.07 dB at 1 dBm.
