format: 1
extends: setup2
description: Setup 2, selecting by a metric of your own. Compare with --set selector.metric=lsas.
symbols: 100000
plugins: [own_metric.py]
blocks:
  flip:     {bits: 4}
  selector: {metric: {type: energy_moment, order: 2}}
