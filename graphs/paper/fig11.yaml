format: 1
extends: setup1
description: Setup 1 on two polarizations, with block length 180, 1D mapping and 2 flipping bits.
blocks:
  shaper: {length: 180}
  mapper: {polarizations: 2}
sweep:
  over:
    launch.power: "-3:1:1"
  cases:
    no selection: {flip.bits: 0}
    EDI: {selector.metric: edi}
    LSAS, each polarization: {selector.metric: {type: lsas, polarizations: separate}}
    LSAS, joint: {selector.metric: lsas}
  runs: 5
plot: {x: launch.power, y: ber.q_db}
report:
  title: "Fig. 11: Q factor on two polarizations"
  reduced: {sweep.runs: 1}
  note: The claims compare Q in dB, each case at its best launch power.
  claims:
    - text: LSAS is ahead of EDI on two polarizations too.
      field: ber.q_db
      best_over: launch.power
      at: {case: ["LSAS, each polarization", "LSAS, joint"]}
      minus: {case: EDI}
      above: 0
    - text: It is ahead of no selection.
      field: ber.q_db
      best_over: launch.power
      at: {case: "LSAS, joint"}
      minus: {case: no selection}
      above: 0
    - text: Selecting both polarizations jointly gains a little more.
      field: ber.q_db
      best_over: launch.power
      at: {case: "LSAS, joint"}
      minus: {case: "LSAS, each polarization"}
      above: 0
