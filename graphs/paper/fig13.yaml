format: 1
extends: setup1
description: LSAS on two polarizations of Setup 1 by mapping, each point at its best launch power.
blocks:
  mapper: {polarizations: 2}
sweep:
  over:
    shaper.length: [180, 900]
    flip.bits: "0:4:1"
  cases:
    1D: {mapper.dims: 1}
    2D: {mapper.dims: 2}
    4D: {mapper.dims: 4}
  runs: 5
  optimize: {vary: launch.power, between: [-4, 2], maximize: air.air}
plot:
  - {x: flip.bits, y: air.air, where: {shaper.length: 180}, title: Block length 180}
  - {x: flip.bits, y: air.air, where: {shaper.length: 900}, title: Block length 900}
report:
  title: "Fig. 13: AIR against the flipping bits, by mapping"
  reduced: {symbols: 131072, sweep.runs: 1}
  note: The claims are in bit per QAM symbol.
  claims:
    - text: Without selection, 4D mapping is ahead at the long block (1D and 2D, less 4D).
      field: air.air
      at: {case: [1D, 2D], shaper.length: 900, flip.bits: 0}
      minus: {case: 4D}
      below: 0
    - text: At the short block it is not the best (2D, less 4D).
      field: air.air
      at: {case: 2D, shaper.length: 180, flip.bits: 0}
      minus: {case: 4D}
      above: 0
    - text: With 4 flipping bits, the three mappings become alike (1D and 2D, less 4D).
      field: air.air
      at: {case: [1D, 2D], flip.bits: 4}
      minus: {case: 4D}
      about: 0
      within: 0.02
    - text: With 16 candidates each, 2D mapping is ahead of 1D at 900.
      field: air.air
      at: {case: 2D, shaper.length: 900, flip.bits: 2}
      minus: {case: 1D, flip.bits: 1}
      above: 0
    - text: So is 4D mapping.
      field: air.air
      at: {case: 4D, shaper.length: 900, flip.bits: 4}
      minus: {case: 1D, flip.bits: 1}
      above: 0
    - text: At 180, fewer flipping bits are better (4D with four, less 1D with one).
      field: air.air
      at: {case: 4D, shaper.length: 180, flip.bits: 4}
      minus: {case: 1D, flip.bits: 1}
      below: 0
