format_version: 1
duration_s: 20
pilot: {axes: [x, y], q: [1, 1, 1, 1], r: [1, 1, 1, 1], delay_s: 0.2, noise_std: 0.05}
model: {mass: 0.6}
protocol:
  trials: 2
  q_spread: 0.3
  delay_spread_s: 0.03
  conditions:
    off:
    010: {pilot.delay_s: 0.26, model: {kp13: 2}, sim: {airframe: px4}}
