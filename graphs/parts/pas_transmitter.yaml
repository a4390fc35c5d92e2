format: 1
description: A PAS transmitter, from random bits to QAM symbols. Its defaults are Setup 2's.
vars:
  channels: 1
  polarizations: 2
  qam: 64
  length: 108
  rate: 1.5
  dims: 4
  flipping_bits: 0
  metric: lsas
  code_rate: 5/6
outputs:
  symbols: signs
  data: bits
  sign_data: sign_bits
blocks:
  bits:      {type: bit_source, channels: $channels}
  flip:      {type: flipping_bits, bits: $flipping_bits}
  shaper:    {type: ess, qam: $qam, length: $length, rate: $rate}
  mapper:    {type: mapper, dims: $dims, polarizations: $polarizations}
  selector:  {type: selector, metric: $metric}
  sign_bits: {type: bit_source, channels: $channels}
  signs:     {type: fec_signs, code_rate: $code_rate}
connect:
  - bits -> flip -> shaper -> mapper -> selector -> signs
  - sign_bits -> signs.bits
