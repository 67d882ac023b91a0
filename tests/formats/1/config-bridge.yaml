format_version: 1
link: udpin:127.0.0.1:14540
bridge:
  vehicle: udpin:127.0.0.1:14550
  share: [udpout:127.0.0.1:14540, tcp:127.0.0.1:5760]
  mocap:
    system: optitrack
    server: 127.0.0.1:1520
    body: 2
    axes: [-y, -x, -z]
    misalignment_deg: [5, -12, 9]
    rate_hz: 40
    require_tilt_test: true
