# The whole chain of a motion-capture lab, on one laptop. In three terminals:
#   pilotirl sim --config bridge.yaml --mocap     stands in for the vehicle and for Motive
#   pilotirl bridge --config bridge.yaml
#   pilotirl fly --config bridge.yaml
# For an aircraft, copy `link` and `bridge` into its configs, and follow docs/guides/lab.md.
format_version: 1

link: udpin:127.0.0.1:14540         # where `check` and `fly` hear the bridge

bridge:
  vehicle: udpin:127.0.0.1:14550    # over WiFi, udpin:0.0.0.0:14550
  share:
    - udpout:127.0.0.1:14540        # to `link`
    - udpout:127.0.0.1:14551        # to QGroundControl
  mocap:
    system: optitrack               # or vrpn, vicon, qualisys
    server: 127.0.0.1               # the computer that runs Motive
    body: RaceQuad                  # a name or an id
    axes: [x, z, -y]                # `pilotirl bridge --calibrate` finds these two lines
    misalignment_deg: [0, 0, 0]

duration_s: 60

sim:
  parameters: {COM_OBL_RC_ACT: 4, COM_RC_OVERRIDE: 3, NAV_RCL_ACT: 3}
