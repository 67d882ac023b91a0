"""A protocol's conditions, as a config lists them."""

import pytest
from helpers.support import ROOT

from pilotirl_gcs import InputError
from pilotirl_gcs.config.loading import load_config, parse_config, recorded

STORED = ROOT / "tests" / "formats" / "1" / "config-conditions.yaml"


def test_a_condition_changes_its_own_keys_and_keeps_its_name_as_typed():
    assert list(load_config(STORED).protocol.conditions) == ["off", "010"]
    usual, changed = (load_config(STORED, condition=name) for name in ("off", "010"))
    assert (usual.pilot.delay_s, usual.model.kp13, usual.sim.airframe) == (0.2, 3, "paper")
    assert (changed.pilot.delay_s, changed.model.kp13, changed.sim.airframe) == (0.26, 2, "px4")
    assert (changed.pilot.noise_std, changed.model.mass, changed.condition) == (0.05, 0.6, "010")
    assert recorded(parse_config(recorded(changed))) == recorded(changed)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sim.airfame": "px4"}, r"conditions\.b: sim\.airfame: unknown key\. Did you mean"),
        ({"link": "udpin:127.0.0.1:9"}, "link must be the same in every condition"),
        ({"protocol.trials": 2}, "protocol must be the same"),
        ({"pilot": {"kind": "mouse"}}, "a person must fly every condition, or none"),
        ("px4", "must be a mapping"),
    ],
)
def test_a_bad_condition_is_refused_whichever_is_flown(changes, message):
    with pytest.raises(InputError, match=message):
        parse_config({"protocol": {"conditions": {"a": {}, "b": changes}}, "condition": "a"})


def test_a_condition_that_is_not_listed_is_refused():
    with pytest.raises(InputError, match=r"the protocol has no of\. It lists off, 010"):
        load_config(STORED, condition="of")
