"""Set-up files as people write them."""

import argparse

import pytest

from mixed_traffic_env import InputError, make_config
from mixed_traffic_env.command_line import add_road_arguments, config_from_arguments


@pytest.fixture
def read(tmp_path):
    def config_of(text):
        (tmp_path / "road.toml").write_text(text, encoding="utf-8")
        return make_config(tmp_path / "road.toml")

    return config_of


def test_a_choice_is_read_in_any_case(read):
    config = read('setup = "Paper-15"\ndriver = "IDM"\nenergy = "SUV"\nhead = "Brake"')
    assert config == make_config("paper-15", driver="idm", energy="suv", head="brake")


@pytest.mark.parametrize(
    "flags", ["--driver IDM --energy SUV", "--set driver=IDM --set energy=SUV"]
)
def test_a_flag_is_read_in_any_case(flags):
    parser = argparse.ArgumentParser()
    add_road_arguments(parser)
    assert config_from_arguments(parser.parse_args(["--setup", "i24", *flags.split()])) == (
        make_config("i24")
    )


def test_a_keyword_in_another_case_is_told_its_spelling():
    with pytest.raises(InputError, match="did you mean 'idm'"):
        make_config(driver="IDM")


@pytest.mark.parametrize("space", ["\xa0", "\u202f", "\u3000", "\u200b"])
def test_any_space_separates_but_stays_in_a_files_name(space, read, tmp_path):
    (tmp_path / f"My{space}Drive.csv").write_text("time_s,speed_mps\n0,10\n2,12\n")
    config = read(f'n_vehicles{space}={space}5\n{space}head = "My{space}Drive.csv"{space}')
    assert (config.n_vehicles, config.head.duration) == (5, 2)


def test_a_recording_that_is_named_like_a_scenario_is_played(read, tmp_path):
    (tmp_path / "Brake").write_text("time_s,speed_mps\n0,10\n2,12\n")
    assert read('head = "Brake"').head.duration == 2


def test_curly_quotes_are_named(read):
    with pytest.raises(InputError, match=r"line 1.*straight quotes"):
        read("driver = \u201cidm\u201d")
