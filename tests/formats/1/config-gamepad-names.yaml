format_version: 1
pilot:
  kind: gamepad
  gamepad:
    right: {axis: leftx}
    yaw: {axis: rightx, calibration: [-0.9, 0, 0.9]}
    dead_man_axis: lefttrigger
    land_button: start
