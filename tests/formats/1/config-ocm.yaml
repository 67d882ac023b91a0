format_version: 1
duration_s: 30
pilot:
  kind: ocm
  axes: [x, z]
  q: [1, 1, 1, 1]
  r: [1, 1, 1, 1]
  learned_on: null
  ocm:
    rate_weight: [0.02, 0.05, 0.1, 0.05]
    delay_s: [0.25, 0.2, 0.15, 0.2]
    noise_factor: [0.5, 1, 0.5, 1]
start: {spread: [0, 0, 0, 0]}
excitation: {amplitude: 0.15, sinusoids: 4, min_hz: 0.1, max_hz: 1.5, corner_hz: 0.3, period_s: 20}
sim: {airframe: px4, hovering: true}
