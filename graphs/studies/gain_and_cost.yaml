format: 1
extends: sign_aware
description: Gain over plain ESS against cost on Setup 2, with 2, 4 and 6 flipping bits along each line.
blocks:
  demapper: null
  decoder: null
  unmapper: null
  deshaper: null
  errors: null
sweep:
  over:
    flip.bits: [0, 2, 4, 6]
  cases:
    plain ESS: {flip.bits: 0, selector.metric: lsas}
    uniform: {flip.bits: 0, selector.metric: lsas, shaper.type: uniform, signs.code_rate: 2/3}
    ideal: {flip.bits: 0, selector.metric: lsas, shaper.type: ideal}
    ESS + EDI: {shaper.type: ess, selector.metric: {type: edi, window: 8}}
    ESS + LSAS: {shaper.type: ess, selector.metric: lsas}
    ESS + split step: {shaper.type: ess, selector.metric: split_step}
    K-ESS + EDI: {shaper.type: kess, selector.metric: {type: edi, window: 8}}
    K-ESS + LSAS: {shaper.type: kess, selector.metric: lsas}
    K-ESS + split step: {shaper.type: kess, selector.metric: split_step}
    B-ESS + EDI: {shaper.type: bess, selector.metric: {type: edi, window: 8}}
    B-ESS + LSAS: {shaper.type: bess, selector.metric: lsas}
    B-ESS + split step: {shaper.type: bess, selector.metric: split_step}
    CCDM + EDI: {shaper.type: ccdm, selector.metric: {type: edi, window: 8}}
    CCDM + LSAS: {shaper.type: ccdm, selector.metric: lsas}
    CCDM + split step: {shaper.type: ccdm, selector.metric: split_step}
  skip: {case: [uniform, ideal], flip.bits: [2, 4, 6]}
  runs: 3
  optimize: {vary: launch.power, between: [8, 15], maximize: air.air}
plot:
  - &panel
    x: selector.total_operations
    xscale: log
    xlabel: Operations per QAM symbol
    difference: true
    y: snr.snr_db
    where: {case: [ESS + EDI, ESS + LSAS, ESS + split step]}
  - {<<: *panel, y: air.air, where: {case: [ESS + EDI, ESS + LSAS, ESS + split step]}}
  - {<<: *panel, y: snr.snr_db, where: {case: [K-ESS + EDI, K-ESS + LSAS, K-ESS + split step]}}
  - {<<: *panel, y: air.air, where: {case: [K-ESS + EDI, K-ESS + LSAS, K-ESS + split step]}}
  - {<<: *panel, y: snr.snr_db, where: {case: [B-ESS + EDI, B-ESS + LSAS, B-ESS + split step]}}
  - {<<: *panel, y: air.air, where: {case: [B-ESS + EDI, B-ESS + LSAS, B-ESS + split step]}}
  - {<<: *panel, y: snr.snr_db, where: {case: [CCDM + EDI, CCDM + LSAS, CCDM + split step]}}
  - {<<: *panel, y: air.air, where: {case: [CCDM + EDI, CCDM + LSAS, CCDM + split step]}}
report:
  title: Shapers and metrics, as gain against cost
  reduced: {symbols: 131072, sweep.runs: 1}
  note: Each point is at its best launch power. Cost counts the shaper and the metric.
