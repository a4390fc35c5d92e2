# Setup 2, on to the recovered bits. For no shaping, set shaper.type=uniform and
# signs.code_rate=2/3.
format: 1
extends: setup2.yaml
description: Setup 2 from bits to bits, with the errors that remain after decoding.
blocks:
  demapper: {type: demapper}
  decoder:  {type: fec_decoder, iterations: 50}
  unmapper: {type: unmapper}
  deshaper: {type: deshaper}
  errors:   {type: bit_errors}
connect:
  - rx -> demapper -> decoder -> unmapper -> deshaper -> errors
  - signs -> demapper.sent
  - bits -> errors.sent
  - deshaper.invalid -> errors.invalid
  - decoder.signs -> errors.signs
  - sign_bits -> errors.sent_signs
  # A shaper block may straddle two codewords. These show which of them is wrong.
  - decoder.amplitudes -> errors.amplitudes
  - selector -> errors.sent_amplitudes
