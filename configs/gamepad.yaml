# A person flies the simulator to a series of targets. Needs the `gamepad` extra.
# Hold the dead-man button, and put the arrow on the + in the dashboard's map and height gauge.
format_version: 1

link: sim
duration_s: 200

pilot:
  kind: gamepad
  gamepad:                # `pilotirl gamepad --calibrate` prints these for your device
    frame: body           # or local: forward is the target's heading, whichever way it faces
    forward: {axis: 4, calibration: [1, 0, -1]}
    right: {axis: 3}
    down: {axis: 1}
    yaw: {axis: 0}
    dead_man_button: 4
    land_button: 1
    dead_zone: 0.05
    expo: 0.3

target: {x: 0, y: 0, z: -2.5, yaw: 0}
target_series:
  interval_s: 15
  spread: [1.5, 1.5, 0.6, 0.5]

excitation:
  amplitude: 0.015
  fade_in_s: 3

arena:
  x: [-4, 4]
  y: [-4, 4]
  z: [-5, -0.2]

sim:
  parameters: {COM_OBL_RC_ACT: 4, COM_RC_OVERRIDE: 3, NAV_RCL_ACT: 3}
