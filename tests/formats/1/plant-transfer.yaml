format_version: 1
time: t
time_unit: ms
outputs: [height, angle]
commands: [lift, turn]
excitation: [push, null]
output_disturbances: [null, shake]
targets: [wanted, null]
numerator: [[4], [1, 3]]
denominator: [[1, 0], [0.5, 1, 0]]
delay_s: 0.04
