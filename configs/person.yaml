# You are the pilot: a practice run and five short trials on the simulator, flown with the mouse.
#   pilotirl study --config person.yaml
format_version: 1

link: sim
duration_s: 45            # of each trial
protocol:
  trials: 5
  practice_s: 30
  rest_s: 10
  # conditions:           # each participant flies them all, in a balanced order, and is not told which
  #   usual: {}
  #   late: {sim.latency_s: 0.06}

pilot:
  kind: mouse             # or keyboard, gamepad; lqr puts a synthetic pilot in your place
  axes: [x, y]            # add z and yaw to fly those too, with W, S, A and D
  q: [1, 1, 1, 1]         # the surrogate holds the other axes on this cost
  r: [1, 1, 1, 1]

target: {x: 0, y: 0, z: -2.5, yaw: 0}
start: {spread: [0, 0, 0, 0]}

excitation:               # gusts in the band that people follow, too many to predict
  amplitude: 0.25
  sinusoids: 6            # on each of your axes; no two axes share a frequency
  min_hz: 0.1
  max_hz: 1.5
  corner_hz: 0.3          # faster ones are weaker, so that the task stays calm
  period_s: 40
  fade_in_s: 2

window:
  range_m: 1.2            # from the target to the edge of the view

arena:
  x: [-4, 4]
  y: [-4, 4]
  z: [-5, -0.2]

limits:                   # a beginner's swings harm nothing here. Never fly an aircraft with these
  oscillation: 3
  tilt_rad: 1.4

sim:
  hovering: true          # no take-off to sit through
  transmitter: true
  parameters: {COM_OBL_RC_ACT: 4, COM_RC_OVERRIDE: 3, NAV_RCL_ACT: 3}
