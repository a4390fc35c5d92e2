format: 1
extends: fig6.yaml
description: Spectra of the aggregate energy for the cases of Fig. 11, at -1 dBm.
blocks:
  flip: {bits: 2}
  shaper: {length: 180}
  mapper: {polarizations: 2}
  launch: {power: -1 dBm}
sweep:
  cases:
    no selection: {flip.bits: 0}
    EDI: {selector.metric: edi}
    LSAS, each polarization: {selector.metric: {type: lsas, polarizations: separate}}
    LSAS, joint: {selector.metric: lsas}
  runs: 5
plot:
  x: spectrum.frequency_mhz
  y: spectrum.aggregate_x_db
  right: spectrum.spm_inter_db
  xlim: [-900, 900]
  ylabel: Aggregate energy spectrum (dB of 1 W²/Hz)
report:
  title: "Fig. 12: energy spectra with selection"
  reduced: {sweep.runs: 1}
  note: The paper also points out a ripple in EDI's spectrum, which is left to the eye.
  claims:
    - text: Selection widens the dip (MHz over no selection).
      field: spectrum.aggregate_x_dip_width_mhz
      at: {case: [EDI, "LSAS, each polarization", "LSAS, joint"]}
      minus: {case: no selection}
      above: 0
    - text: It deepens the dip (dB within the filter's band).
      field: spectrum.aggregate_x_in_band_db
      at: {case: [EDI, "LSAS, each polarization", "LSAS, joint"]}
      minus: {case: no selection}
      below: 0
    - text: The order is that of Fig. 11. LSAS passes less through the filter than EDI (dB).
      field: spectrum.aggregate_x_filtered_db
      at: {case: "LSAS, each polarization"}
      minus: {case: EDI}
      below: 0
    - text: Joint selection passes less again (dB).
      field: spectrum.aggregate_x_filtered_db
      at: {case: "LSAS, joint"}
      minus: {case: "LSAS, each polarization"}
      below: 0
