# Setup 1 of Askari, Lampe and Mitra (Table I).
format: 1
description: 11 x 32 GBd 256-QAM over 20 x 80 km, CCDM with LSAS selection.
symbols: 243000   # scored, per polarization
seed: 1
vars:
  channels: 11
blocks:
  bits:      {type: bit_source, channels: $channels}
  flip:      {type: flipping_bits, bits: 2}
  shaper:    {type: ccdm, qam: 256, length: 900, rate: 2.4}
  mapper:    {type: mapper, dims: 1, polarizations: 1}
  selector:  {type: selector, metric: lsas}
  sign_bits: {type: bit_source, channels: $channels}
  signs:     {type: fec_signs, code_rate: 4/5}
  pulse:     {type: pulse_shaper, baud: 32 GBd, rolloff: 0.1}
  launch:    {type: wdm_launch, spacing: 50 GHz, power: -3.5 dBm, wavelength: 1550 nm}
  fiber:
    type: fiber_link
    spans: 20
    span_length: 80 km
    loss: 0.2 dB/km
    dispersion: 17 ps/nm/km
    gamma: 1.37 /W/km
    noise_figure: 6 dB
    oversampling: 2
    solver: auto
    steps: auto
  rx:  {type: dsp_receiver}
  snr: {type: snr}
  air: {type: air}
  ber: {type: ber}
connect:
  - bits -> flip -> shaper -> mapper -> selector -> signs -> pulse -> launch -> fiber -> rx
  - sign_bits -> signs.bits
  - rx -> snr, air, ber
  - signs -> rx.sent, snr.sent, air.sent, ber.sent
