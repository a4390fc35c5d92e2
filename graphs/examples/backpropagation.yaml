format: 1
extends: setup2
description: One noiseless channel of Setup 2, with backpropagation and without.
symbols: 100000
blocks:
  fiber:     {ase: false}
  dbp:       {type: backpropagation, steps: auto}
  linear_rx: {type: dsp_receiver}
  linear:    {type: snr}
connect:
  - fiber -> dbp -> rx
  - fiber -> linear_rx -> linear
  - signs -> linear_rx.sent, linear.sent
