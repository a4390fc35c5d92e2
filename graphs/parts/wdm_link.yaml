format: 1
description: A WDM link, from sent to received symbols. Its defaults are Setup 2's.
vars:
  baud: 50 GBd
  rolloff: 0.1
  spacing: 55 GHz
  power: 11 dBm
  spans: 1
  span_length: 205 km
  loss: 0.2 dB/km
  dispersion: 17 ps/nm/km
  gamma: 1.3 /W/km
  noise_figure: 5 dB
inputs:
  symbols: pulse, rx.sent
outputs:
  received: rx
  field: fiber
blocks:
  pulse:  {type: pulse_shaper, baud: $baud, rolloff: $rolloff}
  launch: {type: wdm_launch, spacing: $spacing, power: $power}
  fiber:
    type: fiber_link
    spans: $spans
    span_length: $span_length
    loss: $loss
    dispersion: $dispersion
    gamma: $gamma
    noise_figure: $noise_figure
    oversampling: 2
  rx: {type: dsp_receiver}
connect:
  - pulse -> launch -> fiber -> rx
