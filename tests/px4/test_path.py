"""A path on real PX4 SITL, set up as test_stock.py says. It arms whatever answers."""

import pytest
import yaml
from helpers.courses import pillar
from helpers.processes import Flying
from helpers.support import PX4_LINK, ROOT, run, strict_json

pytestmark = [
    pytest.mark.skipif(not PX4_LINK, reason="PILOTIRL_PX4_LINK is not set"),
    pytest.mark.xdist_group("px4"),
]

# On GPS the vehicle wanders by about half a metre, for which the example course is too tight.
ROOM = {"x": [-6, 13], "y": [-8, 8], "z": [-7, -0.2]}
COURSE = {"start": [0, 0, -3], "goal": [7, 0, -3], "arena": ROOM, "risk": 0.05}
COURSE["obstacles"] = [pillar(3.5, 0.3, z=(-7, 0))]


def test_a_twin_flies_round_a_pillar(tmp_path):
    def flight(name, pilot, *arguments):
        config = tmp_path / f"{name}.yaml"
        config.write_text(yaml.safe_dump({"pilot": pilot, "arena": ROOM, "target": [0, 0, -2, 0]}))
        flying = Flying(tmp_path, PX4_LINK, "--config", config, "--yes", *arguments, name=name)
        return flying.result(timeout_s=400), flying.log

    saved, path = tmp_path / "me.json", tmp_path / "path.csv"
    course = tmp_path / "course.yaml"
    course.write_text(yaml.safe_dump(COURSE))
    model = ROOT / "tests" / "formats" / "1" / "model.yaml"
    unsteady = {"q": [0.8, 1.2, 0.6, 1], "r": [1] * 4, "delay_s": 0.2, "noise_std": 0.05}
    # The trial ends over the origin, which is under the course's start.
    flight("trial", unsteady, "--model", model, "--duration", 120, "--save", saved)
    assert run("recommend", saved, "--course", course, "--out", path).exit_code == 0
    twin = {"kind": "learned", "result": str(saved), "noise_std": 0.05}
    result, log = flight("twin", twin, "--course", course, "--path", path)
    print(result["following"], result["flight"]["reason"], result["flight"]["worst_gap_s"])
    assert (result["flight"]["outcome"], result["flight"]["disarmed"]) == ("completed", True)
    assert result["flight"]["contact"] is None
    assert result["following"]["clearance_m"] > 0 and result["following"]["in_band"] > 0.5
    assert strict_json(run("replay", log, "--json").stdout)["following"] == result["following"]
