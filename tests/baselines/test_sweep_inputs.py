"""A sweep never answers for an input that has changed, wherever its jobs run."""

import importlib
import os
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from joblib import effective_n_jobs

import hinf_pi
from baselines import compare, sweep
from baselines.commands.sweep import on_workers
from mixed_traffic_env import InputError, make_config, register_head
from mixed_traffic_env.support.folders import locked

QUICK = {"episodes": 1, "duration": 5, "progress": False}
MODULE = """
import numpy as np
from mixed_traffic_env import Trace
DIP = 1.0
def dip(rng, speed): return Trace([0, 2, 5], [speed, speed - DIP, speed])
class Brake:
    def predict(self, observation, **_): return np.full((len(observation), 1), -0.01 * DIP), None
class Faulty:
    def predict(self, observation, **_): raise ZeroDivisionError("mine")
class FromFile(Brake):
    def predict(self, observation, **_): return np.loadtxt("push") * observation[:, :1], None
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    Path("my_sweep_code.py").write_text(MODULE)
    yield importlib.import_module("my_sweep_code")
    del sys.modules["my_sweep_code"]


@contextmanager
def workers(kind):
    if kind != "dask":
        yield kind
        return
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        pytest.importorskip("dask").config.set({"distributed.worker.profile.enabled": False}),
        distributed.LocalCluster(n_workers=2, **settings) as cluster,
        on_workers(cluster.scheduler_address, "jobs"),
    ):
        yield -1
        counts = distributed.get_client().run(lambda dask_worker: dask_worker.state.executed_count)
        assert sum(counts.values()) >= 6


@pytest.mark.parametrize("kind", [1, 2, "dask"])
def test_an_edited_global_and_another_folders_policy_give_new_rows(kind, mine, tmp_path):
    register_head("edited-dip", mine.dip)
    options = {"controllers": "human,my_sweep_code:Brake,policy.json", "head": "edited-dip"}
    seen = []
    with workers(kind) as jobs:
        for gamma, mine.DIP in (0.3, 1.0), (0.5, 3.0):
            (folder := tmp_path / str(gamma)).mkdir()
            os.chdir(folder)
            hinf_pi.learn(make_config(), gamma=gamma).policy.save("policy.json")
            expected = compare(budget=0, **options, **QUICK).episodes  # compiles for the workers
            table = sweep(vary={"seed": [0]}, out=tmp_path / "out", jobs=jobs, **options, **QUICK)
            assert table["return"].tolist() == expected["return"].tolist()
            seen += table["return"].tolist()
    assert len(set(seen)) == 6


def test_a_policy_with_the_same_size_and_date_is_not_mistaken(mine):
    returns = []
    for gamma in (0.3, 0.5):
        hinf_pi.learn(make_config(), gamma=gamma).policy.save("policy.json")
        Path("policy.json").write_text(Path("policy.json").read_text().ljust(20_000))
        os.utime("policy.json", ns=(0, 0))
        table = sweep(vary={"seed": [0]}, out="out", jobs=1, controllers="policy.json", **QUICK)
        returns += table["return"].tolist()
    assert returns[0] != returns[1]


def test_what_has_not_changed_is_reused(mine, monkeypatch):
    hinf_pi.learn(make_config()).policy.save("policy.json")
    names = "human,hinf,acc-untuned,ppo,policy.json"
    options = {"vary": {"seed": [0]}, "out": "out", "jobs": 1, **QUICK}
    first = sweep(controllers=names, **options)
    monkeypatch.setattr("baselines.sweeping.sweeps.evaluate", None)
    assert sweep(controllers=names, **options).equals(first)


def test_a_controller_that_reads_a_file_runs_again_and_says_so(mine):
    options = {"controllers": "my_sweep_code:FromFile", "out": "out", "jobs": 1, **QUICK}
    returns = set()
    for push in ("0.01", "0.02"):
        Path("push").write_text(push)
        with pytest.warns(UserWarning, match="cannot be resumed, since .* my_sweep_code"):
            returns |= set(sweep(vary={"seed": [0]}, **options)["return"])
    assert len(returns) == 2


def test_a_controller_that_raises_leaves_the_others_running(mine):
    options = {"controllers": "my_sweep_code:Faulty,human", "out": "out", "jobs": 1, **QUICK}
    with pytest.warns(UserWarning, match="Faulty is left out .*ZeroDivisionError.*mine"):
        table = sweep(vary={"seed": [0, 1]}, **options)
    assert table.controller.tolist() == ["human"] * 2 and table.attrs["failed"]


def test_a_second_sweep_into_one_folder_is_refused(tmp_path):
    with locked(tmp_path), pytest.raises(InputError, match="another run is writing"):
        sweep(vary={"seed": [0]}, controllers="human", out=tmp_path, jobs=1, **QUICK)


def test_a_guards_gamma_is_applied_and_never_answered_by_another(tmp_path):
    def gammas(**options):
        options = {"vary": {"seed": [0]}} | options
        table = sweep(controllers="lqr-untuned+guard", episodes=1, out=tmp_path, jobs=1, **options)
        return table["gamma"].tolist()

    assert gammas(guard_gamma=0.4) == [0.4]
    assert gammas(guard_gamma=0.5) == [0.5]
    assert gammas(vary={"guard_gamma": [0.4, 0.5, 0.6]}) == [0.4, 0.5, 0.6]
    assert len(list((tmp_path / "jobs").iterdir())) == 3


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"vary": {"max_gap": [60, 120]}}, "max_gap has no effect"),
        ({"vary": {"max_gap": [60]}, "max_gap": 80}, "both set and varied"),
        ({"vary": {"n_vehicles": [10_000]}, "duration": 900_000}, "memory|GB"),
    ],
)
def test_a_sweep_refuses_what_compare_would(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        sweep(controllers="human", episodes=1, out=tmp_path / "out", jobs=1, **options)
    assert not (tmp_path / "out").exists()


def test_a_cluster_that_joblib_would_not_use_is_named():
    distributed = pytest.importorskip("distributed")
    one_thread = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp"}
    with (
        distributed.LocalCluster(host="127.0.0.1", dashboard_address=None, **one_thread) as cluster,
        pytest.warns(UserWarning, match="one thread, so the jobs run here"),
        on_workers(cluster.scheduler_address, "jobs"),
    ):
        assert effective_n_jobs(-1) == 1
