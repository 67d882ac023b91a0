format_version: 1
start: [0, 0, -1.5]
goal: [1, 0.5, -1.5]
arena: {x: [-3, 3], y: [-3, 3], z: [-3.5, -0.2]}
vehicle_radius_m: 0.2
risk: 0.02
gust_m_s: 0.1
obstacles:
  - box: {x: [-1, 2], y: [1.5, 2], z: [-3.5, 0]}
  - cylinder: {centre: [0.8, -0.3], radius_m: 0.2, z: [-2, 0]}
