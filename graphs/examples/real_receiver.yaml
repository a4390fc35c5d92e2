format: 1
extends: end_to_end
description: Setup 2 with real lasers and PMD, and a receiver that knows only the pilots.
blocks:
  pilots:    {type: pilot_inserter, spacing: 32}
  laser:     {type: laser, linewidth: 100 kHz}
  rotation:  {type: polarization_rotation}   # the seed picks the angles
  pmd:       {type: pmd, dgd: 10 ps}
  lo:        {type: local_oscillator, linewidth: 100 kHz, frequency_offset: 200 MHz}
  rx:        null
  cd:        {type: dispersion_compensator}
  frequency: {type: frequency_recovery}
  equalizer: {type: adaptive_equalizer, taps: 15}
  carrier:   {type: blind_phase_search, window: 256}
  data:      {type: pilot_remover}
  demapper:  null   # end_to_end's measures its noise against the sent symbols
  llrs:      {type: demapper}
connect:
  - signs -> pilots -> pulse -> laser -> launch
  - fiber -> rotation -> pmd -> lo -> cd -> frequency -> equalizer -> carrier -> data
  - data -> llrs -> decoder
  - data -> snr, air, ber
