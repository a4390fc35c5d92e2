# flowpas run examples/pictures --out pictures
format: 1
description: Pictures of three shaped channels over 205 km.
symbols: 32768
blocks:
  tx:            {type: parts/pas_transmitter.yaml, channels: 3}
  link:          {type: parts/wdm_link.yaml, power: 8 dBm}
  amplitudes:    {type: amplitude_histogram, title: Sent amplitudes}
  spectrum:      {type: spectrum, title: After the amplifier}
  constellation: {type: constellation, title: Received centre channel}
connect:
  - tx -> amplitudes, link
  - link.field -> spectrum
  - link -> constellation
