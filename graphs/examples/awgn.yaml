format: 1
description: ESS-shaped 64-QAM over a channel with nothing but Gaussian noise.
symbols: 100000
blocks:
  tx:    {type: parts/pas_transmitter.yaml}
  noise: {type: awgn, snr: 14 dB}
  snr:   {type: snr}
  air:   {type: air}
  ber:   {type: ber}
connect:
  - tx -> noise -> snr, air, ber
  - tx -> snr.sent, air.sent, ber.sent
