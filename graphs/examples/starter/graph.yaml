# Run it:        flowpas run graph.yaml
# Change it:     flowpas run graph.yaml --set clip.level=1.2
# See its edges: flowpas check graph.yaml
format: 1
extends: setup2
description: Setup 2, with a clipper after the pulse shaper.
symbols: 50000
plugins: [my_blocks.py]
blocks:
  clip: {type: clipper, level: 2.0}
connect:
  - pulse -> clip -> launch   # replaces the edge that launch had
