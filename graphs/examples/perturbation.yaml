format: 1
extends: setup2
description: Setup 2 through the first-order perturbation model.
blocks:
  pulse:  null
  launch: null
  fiber:  null
  rx:     null
  link:
    type: perturbation_channel
    baud: 50 GBd
    spacing: 55 GHz
    power: 11 dBm
    span_length: 205 km
    gamma: 1.3 /W/km
    noise_figure: 5 dB
    third_index: 2
connect:
  - signs -> link -> snr, air, ber
