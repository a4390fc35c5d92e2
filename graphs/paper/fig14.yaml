format: 1
extends: setup2
description: Effective SNR on Setup 2, with block length 108, 4D mapping and 2 flipping bits.
sweep:
  over:
    channels: [1, 11]
    launch.power: "7:13:1"
  cases:
    ESS: {}
    K-ESS: {shaper.type: kess}
    ESS + LSAS: {flip.bits: 2}
    K-ESS + LSAS: {shaper.type: kess, flip.bits: 2}
    uniform: {shaper.type: uniform, signs.code_rate: 2/3}
  skip:
    - {channels: 1, launch.power: [7, 8]}
    - {channels: 11, launch.power: [12, 13]}
  runs: 5
plot:
  - {x: launch.power, y: snr.snr_db, where: {channels: 1}, title: One channel}
  - {x: launch.power, y: snr.snr_db, where: {channels: 11}, title: 11 channels}
report:
  title: "Fig. 14: K-ESS and LSAS over one span"
  reduced: {symbols: 131072, sweep.runs: 1}
  note: >-
    The paper does not give the flipping bits of Figs. 14 to 16, so these use 2, the last value that
    it names. The claims compare the SNR in dB, each case at its best launch power.
  claims:
    - text: ESS loses SNR against uniform signalling (by channel count).
      field: snr.snr_db
      best_over: launch.power
      at: {case: ESS}
      minus: {case: uniform}
      below: 0
    - text: On one channel, K-ESS or LSAS alone wins some of it back.
      field: snr.snr_db
      best_over: launch.power
      at: {case: [K-ESS, ESS + LSAS], channels: 1}
      minus: {case: ESS}
      above: 0
    - text: On 11 channels, either wins all of it back (against uniform).
      field: snr.snr_db
      best_over: launch.power
      at: {case: [K-ESS, ESS + LSAS], channels: 11}
      minus: {case: uniform}
      above: -0.05
    - text: K-ESS with LSAS gains more than 0.5 dB over ESS on one channel.
      field: snr.snr_db
      best_over: launch.power
      at: {case: K-ESS + LSAS, channels: 1}
      minus: {case: ESS}
      above: 0.5
    - text: It gains more than 0.3 dB on 11 channels.
      field: snr.snr_db
      best_over: launch.power
      at: {case: K-ESS + LSAS, channels: 11}
      minus: {case: ESS}
      above: 0.3
    - text: It is ahead of all the others (their SNR, less its own).
      field: snr.snr_db
      best_over: launch.power
      at: {case: [K-ESS, ESS + LSAS, uniform]}
      minus: {case: K-ESS + LSAS}
      below: 0
