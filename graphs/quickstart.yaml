format: 1
description: ESS-shaped 64-QAM over 205 km, without and with sequence selection.
symbols: 131072
blocks:
  plain_tx:      {type: parts/pas_transmitter.yaml, flipping_bits: 0}
  plain_link:    {type: parts/wdm_link.yaml}
  plain_snr:     {type: snr}
  plain_air:     {type: air}
  selected_tx:   {type: parts/pas_transmitter.yaml, flipping_bits: 4, metric: lsas}
  selected_link: {type: parts/wdm_link.yaml}
  selected_snr:  {type: snr}
  selected_air:  {type: air}
connect:
  - plain_tx -> plain_link -> plain_snr, plain_air
  - plain_tx -> plain_snr.sent, plain_air.sent
  - selected_tx -> selected_link -> selected_snr, selected_air
  - selected_tx -> selected_snr.sent, selected_air.sent
