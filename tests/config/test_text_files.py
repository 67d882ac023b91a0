"""Settings are read as they were meant, however they were typed and saved."""

import pytest

from pilotirl_gcs import InputError
from pilotirl_gcs.config.loading import load_config
from pilotirl_gcs.config.text_files import read_text


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
        return tmp_path / "c.yaml"

    return save


@pytest.mark.parametrize(
    ("comment", "encoding"),
    [("durée…", "cp1252"), ("Höhe", "mac_roman"), ("время", "cp1251"), ("表示", "shift_jis")],
)
def test_a_comment_may_be_in_any_code_page(saved, comment, encoding):
    config = load_config(saved(f"# {comment}\nseed: 7  # {comment}\nduration_s: 4", encoding))
    assert (config.seed, config.duration_s) == (7, 4)


@pytest.mark.parametrize("read", [load_config, read_text])
def test_no_code_page_is_guessed_for_a_value(saved, read):
    with pytest.raises(InputError, match="line 2: not UTF-8"):
        read(saved("seed: 1\nmodel: 'modèle #1.yaml'", "cp1252"))


def test_numbers_may_be_quoted_and_choices_in_any_case(saved):
    config = load_config(
        saved(
            'format_version: "1"\nduration_s: "4"\nseed: "3"\nestimator: RHSO\n'
            'target: ["1", 0, "-2.5e0", 0]\nmodel: {kp11: "-2"}\nsystem_id: " 7"\n'
            'sim: {airframe: PX4, parameters: {COM_OF_LOSS_T: "0.5"}}'
        )
    )
    assert (config.duration_s, config.seed, config.system_id) == (4, 3, 7)
    assert (config.estimator, config.sim.airframe) == ("rhso", "px4")
    assert (config.target.z, config.model.kp11) == (-2.5, -2)
    assert config.sim.parameters == {"COM_OF_LOSS_T": 0.5}


@pytest.mark.parametrize("text", ['seed: "1.5"', 'duration_s: "1,5"', 'duration_s: "nan"'])
def test_quotes_do_not_excuse_a_doubtful_number(saved, text):
    with pytest.raises(InputError, match=r"must be a (whole )?number"):
        load_config(saved(text))
