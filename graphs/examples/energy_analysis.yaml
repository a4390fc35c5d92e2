format: 1
description: The energies of CCDM-shaped 256-QAM, beside the filters of a link that need not run.
symbols: 180000
blocks:
  bits:      {type: bit_source, channels: 4}
  flip:      {type: flipping_bits, bits: 0}
  shaper:    {type: ccdm, qam: 256, length: 180, rate: 2.4}
  mapper:    {type: mapper, dims: 1, polarizations: 2}
  selector:  {type: selector, metric: lsas}
  sign_bits: {type: bit_source, channels: 4}
  signs:     {type: fec_signs, code_rate: 4/5}
  pulse:     {type: pulse_shaper, baud: 32 GBd}
  launch:    {type: wdm_launch, spacing: 50 GHz, power: -3.5 dBm}
  fiber:     {type: fiber_link, spans: 20, span_length: 80 km, gamma: 1.37 /W/km}
  filter:    {type: energy_filter}
  spectrum:  {type: energy_spectrum}
  rds:       {type: rds}
  edi:       {type: edi, window: 100, forgetting: 0.98}
  moments:   {type: moments}
connect:
  - bits -> flip -> shaper -> mapper -> selector -> signs -> pulse -> launch -> fiber
  - sign_bits -> signs.bits
  - signs -> filter, spectrum, rds, edi, moments
