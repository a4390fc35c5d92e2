format: 1
extends: setup1
description: Setup 1 through the lowpass model, with the phase noise that it predicts.
symbols: 50000
vars:
  channels: 5
blocks:
  pulse:  null
  launch: null
  fiber:  null
  rx:     null
  link:
    type: lowpass_channel
    baud: 32 GBd
    spacing: 50 GHz
    power: -3.5 dBm
    spans: 20
    span_length: 80 km
    gamma: 1.37 /W/km
    noise_figure: 6 dB
  phase: {type: phase_noise}
connect:
  - signs -> link -> snr, air, ber
  - signs -> phase
