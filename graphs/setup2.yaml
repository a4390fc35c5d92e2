# Setup 2 of Askari, Lampe and Mitra (Table II). For its WDM case, set channels=11.
format: 1
extends: setup1.yaml
description: 50 GBd dual-polarization 64-QAM over one span of 205 km, with ESS.
symbols: 324000
vars:
  channels: 1
blocks:
  flip:   {bits: 0}
  shaper: {type: ess, qam: 64, length: 108, rate: 1.5}
  mapper: {dims: 4, polarizations: 2}
  signs:  {code_rate: 5/6}
  pulse:  {baud: 50 GBd}
  launch: {spacing: 55 GHz, power: 11 dBm}
  fiber:  {spans: 1, span_length: 205 km, gamma: 1.3 /W/km, noise_figure: 5 dB}
