# A wall with a narrow gap and a long way round, between two pillars.
# Metres in local NED: x is north, y is east, and up is negative z.
format_version: 1

start: [-3.5, 0, -2]
goal: [3.5, 0, -2]
arena: {x: [-5.5, 5.5], y: [-5.5, 5.5], z: [-4, -0.7]}

vehicle_radius_m: 0.25
risk: 0.01                # of touching anything, over the whole path
gust_m_s: 0.1             # the standard deviation of the wind on each axis

obstacles:
  - box: {x: [-0.2, 0.2], y: [-5.5, -0.1], z: [-4, 0]}
  - box: {x: [-0.2, 0.2], y: [1.1, 3], z: [-4, 0]}
  - cylinder: {centre: [-2, -0.6], radius_m: 0.3, z: [-4, 0]}
  - cylinder: {centre: [2, 1.5], radius_m: 0.3, z: [-4, 0]}
