format_version: 1
duration_s: 3
seed: 7
model: model.yaml
pilot: {kind: learned, result: result.json}
target: {x: 0.5, y: 0, z: -1, yaw: 1}
start: {spread: [0.2, 0.2, 0.1, 0.1]}
excitation: {amplitude: 0.01}
observer: {preset: default, stack_size: 60}
sim: {airframe: px4, hovering: true}
