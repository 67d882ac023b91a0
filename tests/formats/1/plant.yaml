format_version: 1
time: t
states: [position, velocity, angle]
commands: [push, turn]
excitation: [gust, null]
targets: [null, bearing]
weighted: [position, angle]
A: [[0, 1, 0], [0, -1.5, 0], [0, 0, -0.25]]
B: [[0, 0], [2, 0], [0, 0.5]]
