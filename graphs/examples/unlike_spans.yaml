format: 1
extends: setup2
description: Three unlike spans. The receiver and LSAS follow the link by themselves.
symbols: 100000
blocks:
  flip:   {bits: 2}
  launch: {power: 4 dBm}
  fiber:  null
  span1:  {type: fiber_span, length: 100 km, dispersion: 17 ps/nm/km, dispersion_slope: 0.057 ps/nm^2/km}
  amp1:   {type: edfa, noise_figure: 5 dB}
  span2:  {type: fiber_span, length: 60 km, dispersion: 4.3 ps/nm/km, gamma: 1.5 /W/km, loss: 0.22 dB/km}
  amp2:   {type: edfa, gain: 15 dB, noise_figure: 5.5 dB}
  span3:  {type: fiber_span, length: 140 km, dispersion: 20.5 ps/nm/km, gamma: 0.8 /W/km, loss: 0.16 dB/km}
  amp3:   {type: edfa, noise_figure: 5 dB}
connect:
  - launch -> span1 -> amp1 -> span2 -> amp2 -> span3 -> amp3 -> rx
