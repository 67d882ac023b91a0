# The paper's cost on PX4 SITL's SIH quadcopter, which sends to this port.
format_version: 1

link: udpin:127.0.0.1:14540
duration_s: 200

model:                    # from tune-gains, on a multisine flight of that quadcopter
  kp11: -1.99
  kp12: -2.03
  kp13: 4.83
  kd1: 0.522
  kd2: 0.525
  kd3: 0.00682
  drag_xy: 0.403
  drag_z: 0.277
  delay_x_s: 0.08
  delay_y_s: 0.089
  delay_z_s: 0.063
  delay_yaw_s: 0.128

target: {x: 0, y: 0, z: -3, yaw: 0}

arena:                    # the simulated IMU and GPS are noisy, so it needs metres of room
  x: [-6, 6]
  y: [-6, 6]
  z: [-7, -0.7]

sim:
  airframe: px4
