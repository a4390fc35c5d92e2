# flowpas run examples/export_waveform --out export
format: 1
description: A shaped sequence for a waveform generator at 80 GS/s, and its symbols for scoring.
symbols: 16384
blocks:
  tx:       {type: parts/pas_transmitter.yaml}
  pulse:    {type: pulse_shaper, baud: 32 GBd, rolloff: 0.1, samples_per_symbol: 5/2}
  waveform: {type: save, format: csv}
  sent:     {type: save, format: mat}
connect:
  - tx -> pulse -> waveform
  - tx -> sent
