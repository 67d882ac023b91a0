format_version: 1
kp13: 4.78
kd3: 0.0067
delay_z_s: 0.061
delay_yaw_s: 0.104
undetermined_axes:
- x
- y
