# The two small files stand in for a laboratory's. flowpas made them: ESS-shaped 64-QAM through
# `awgn` at 17 dB, then delayed by 12 samples, turned in phase and rounded to 8 bits.
format: 1
description: An oscilloscope's capture at 80 GS/s, scored against the symbols that were sent.
blocks:
  scope:
    type: load_waveform
    data: lab_capture.csv
    baud: 32 GBd
    sample_rate: 80 GS/s
    rolloff: 0.25
    skip: 12   # Leave it out, and `flowpas check` finds it.
  sent: {type: load_symbols, data: lab_sent.csv, qam: 64, rate: 1.5}
  rx:   {type: dsp_receiver}
  snr:  {type: snr}
  air:  {type: air}
  ber:  {type: ber}
connect:
  - scope -> rx -> snr, air, ber
  - sent -> rx.sent, snr.sent, air.sent, ber.sent
