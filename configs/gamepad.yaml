# The protocol of person.yaml, flown on all four axes with a gamepad.
#   pilotirl study --config gamepad.yaml
format_version: 1

link: sim
duration_s: 45            # of each trial
protocol:
  trials: 5
  practice_s: 30
  rest_s: 10

pilot:
  kind: gamepad
  gamepad:                # mode 2. For other controls, run `pilotirl gamepad --calibrate`
    frame: body           # or local: forward is the target's heading, whichever way it faces
    dead_zone: 0.05
    expo: 0.3

target: {x: 0, y: 0, z: -2.5, yaw: 0}
start: {spread: [0, 0, 0, 0]}

excitation:
  amplitude: 0.25
  sinusoids: 6
  min_hz: 0.1
  max_hz: 1.5
  corner_hz: 0.3
  period_s: 40
  fade_in_s: 2

window:
  range_m: 1.2

arena:
  x: [-4, 4]
  y: [-4, 4]
  z: [-5, -0.2]

sim:
  hovering: true
  transmitter: true
  parameters: {COM_OBL_RC_ACT: 4, COM_RC_OVERRIDE: 3, NAV_RCL_ACT: 3}
