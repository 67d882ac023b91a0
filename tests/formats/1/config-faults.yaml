format_version: 1
sim:
  firmware: 1.18.0
  transmitter: true
  global_position: false
  parameters: {MAN_OVERRIDE_SPD: -1, EKF2_HGT_REF: 0, RC_MAP_KILL_SW: 6, MPC_XY_VEL_MAX: 2}
  faults:
    kill_at_s: 1
    kill_s: 2
    termination_at_s: 3
    failsafe_at_s: 4
    failsafe_s: 5
    transmitter_loss_at_s: 6
    rival_setpoints_at_s: 7
    false_landing_at_s: 8
    ground_z_m: -1.6
    stale_signing: true
