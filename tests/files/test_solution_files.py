import dataclasses
import errno

import numpy as np
import pytest
import scipy.io

import cfmimo_fast as cf
from hardware import HARDWARE, expected_watts
from hosts import gaussian
from systems import posix_only

each_format = pytest.mark.parametrize("name", ["result.npz", "result.mat"])


def assert_same(read, written):
    assert type(read) is type(written)
    for field in (field for field in dataclasses.fields(written) if not field.name.startswith("_")):
        ours, theirs = getattr(read, field.name), getattr(written, field.name)
        if field.name == "errors":
            ours, theirs = ({item: (str(e), e.backoff_db) for item, e in d.items()} for d in (ours, theirs))
        assert type(ours) is type(theirs), field.name
        np.testing.assert_array_equal(ours, theirs, strict=True, err_msg=field.name)


@each_format
@pytest.mark.parametrize("shape", [(5, 3, 8), (1, 1, 1), (4, 1, 6), (1, 3, 2, 4), (2, 1, 3, 1, 4)])
def test_a_result_reads_back_exactly(tmp_path, name, shape):
    solution = cf.solve(gaussian(*shape), 10, 0.1, antennas_per_ap=min(2, shape[-1]))
    cf.save_solution(tmp_path / name, solution)
    assert_same(cf.load_solution(tmp_path / name), solution)
    assert [file.name for file in tmp_path.iterdir()] == [name]


@each_format
def test_a_batch_keeps_the_errors_of_its_items(tmp_path, name):
    channel = gaussian(3, 4, 2, 6)
    channel[0, :, 1] = 0
    channel[2] *= 1e-3
    batch = cf.solve(channel, 10, 0.1, power_limit=100, on_infeasible="report")
    assert sorted(batch.errors) == [(0,), (2,)]
    cf.save_solution(tmp_path / name, batch)
    assert_same(cf.load_solution(tmp_path / name), batch)


@each_format
def test_other_programs_read_a_result(tmp_path, name):
    channel = gaussian(5, 3, 8)
    channel[..., 2:4] = 0
    solution = cf.solve(channel, 10, 0.1, antennas_per_ap=2)
    cf.save_solution(tmp_path / name, solution)
    stored = dict((np.load if name.endswith("npz") else scipy.io.loadmat)(tmp_path / name))
    assert stored["format_version"] == 4
    assert stored["library_version"] == cf.__version__
    assert stored["active_aps"].ravel().tolist() == [0, 2, 3]
    np.testing.assert_array_equal(stored["precoder"], solution.precoder)


@each_format
@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
def test_every_field_is_the_same_alone_in_a_batch_and_from_a_file(tmp_path, name, dtype):
    def fields(result):
        names = {field.name.lstrip("_") for field in dataclasses.fields(cf.Solution)}
        names -= {"rule", "curvature", "clusters", "is_local"}  # the rule holds the last two
        names -= {"problem", "sensitivity"}  # which have tests of their own
        return {name: getattr(result, name) for name in names} | vars(result.rule)

    channel = gaussian(2, 1, 4, 3, 6)
    options = {"antennas_per_ap": 2, "ap_power_limit": 1, "served": [True, True, False], "dtype": dtype}
    batch, alone = (cf.maximize(h, "min_sinr", 0.1, threads=1, **options) for h in (channel, channel[1, 0]))
    cf.save_solution(tmp_path / name, batch)
    for item in (batch[1, 0], cf.load_solution(tmp_path / name)[1, 0]):
        assert type(item.rule) is cf.Rule
        for key, expected in fields(alone).items():
            assert type(fields(item)[key]) is type(expected), key
            np.testing.assert_array_equal(fields(item)[key], expected, strict=True, err_msg=key)


@each_format
def test_a_batch_for_receivers_keeps_them_and_its_rate_factors(tmp_path, name):
    channel, clusters = gaussian(2, 5, 4, 6), [[1, 1, 0], [0, 1, 1]]
    channel[1] *= 1e-2
    receivers, served = cf.Receivers((1, 3), (1, 2), 2), np.arange(10).reshape(5, 2) != 9
    options = {"antennas_per_ap": 2, "power_limit": 1, "served": served, "on_infeasible": "report"}
    batch = cf.solve_rate(channel, 1, 0.1, None, clusters, receivers, **options)
    cf.save_solution(tmp_path / name, batch)
    read = cf.load_solution(tmp_path / name)
    assert_same(read, batch)
    np.testing.assert_array_equal(read.served[0], served)
    np.testing.assert_array_equal(read.user_rates, batch.user_rates)
    assert read[0].fronthaul_load == batch[0].fronthaul_load
    assert (read.errors[1,].proved, read.errors[1,].rate_factor) == (False, batch.errors[1,].rate_factor)

    stored = dict((np.load if name.endswith("npz") else scipy.io.loadmat)(tmp_path / name))
    assert (stored["served"].shape, stored["clusters"].shape) == ((2, 5, 4), (2, 2, 3))
    assert stored["receivers_bundles"].ravel().tolist() == [2, 2, 1]


@pytest.mark.parametrize("variable", ["gap", "served", "value", "rule_clusters"])
def test_a_file_that_has_lost_a_variable_is_refused(tmp_path, variable):
    path = tmp_path / "result.npz"
    cf.save_solution(path, cf.maximize(gaussian(3, 2, 4), "min_sinr", 0.1, power_limit=1))
    np.savez(path, **{key: value for key, value in np.load(path).items() if key != variable})
    with pytest.raises(ValueError, match=variable):
        cf.load_solution(path)


def saved_on_a_schedule(path, solver, **options):
    """A batch of two. User 0 has half of the subcarriers and user 2 none, so the rates are 1, 3 and 0."""
    served = np.array([[1, 1, 0], [0, 1, 0]] * 2, bool)
    options |= {"antennas_per_ap": 3, "served": served, "power_model": cf.PowerModel(**HARDWARE)}
    cf.save_solution(path, solver(gaussian(2, 4, 3, 9), [3, 7, 1], 0.01, minimize="network", **options))


def assert_every_part(batch, clusters=True):
    for item, solution in enumerate(batch):
        expected = list(expected_watts(solution.antenna_power, [1, 3, 0], clusters).values())
        of_batch, alone = (cf.PowerModel(**HARDWARE).consumption(each) for each in (batch, solution))
        parts = ("amplifiers", "fixed", "circuits", "fronthaul", "sleep", "network")
        assert [getattr(of_batch, part)[item] for part in parts] == pytest.approx(expected)
        assert [getattr(alone, part) for part in parts] == pytest.approx(expected)
        assert alone.sleep > 0


def as_version_2(path):
    contents = dict(np.load(path), format_version=2)
    del contents["user_rates"]
    np.savez(path, **contents)
    return cf.load_solution(path)


@each_format
@pytest.mark.parametrize("solver", [cf.solve, cf.solve_sinr])
def test_a_result_that_was_read_gives_every_part_of_its_consumption(tmp_path, name, solver):
    saved_on_a_schedule(tmp_path / name, solver)
    assert_every_part(cf.load_solution(tmp_path / name))


def test_an_older_file_with_targets_gives_every_part(tmp_path):
    clusters = np.array([[1, 1, 0], [0, 1, 1], [1, 1, 1]], bool)
    saved_on_a_schedule(tmp_path / "result.npz", cf.solve_sinr, clusters=clusters)
    assert_every_part(as_version_2(tmp_path / "result.npz"), clusters)


def test_an_older_file_without_targets_gives_all_but_traffic(tmp_path):
    saved_on_a_schedule(tmp_path / "result.npz", cf.solve)
    older = as_version_2(tmp_path / "result.npz")[0]
    used, on = cf.PowerModel(p_link=0.5, p_sleep=2).consumption(older), len(older.active_aps)
    assert (used.fronthaul, used.sleep) == (0.5 * 2 * on, 2 * (3 - on))
    cf.save_solution(tmp_path / "again.npz", older)
    for result in (older, cf.load_solution(tmp_path / "again.npz")):
        with pytest.raises(ValueError, match="p_traffic needs the users' rates"):
            cf.PowerModel(p_traffic=0.1).consumption(result)


@each_format
def test_a_failed_write_leaves_the_earlier_file(tmp_path, name, monkeypatch):
    def fill_the_disk(file, *_, **__):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / name).write_bytes(b"earlier")
    monkeypatch.setattr(np, "savez", fill_the_disk)
    monkeypatch.setattr(scipy.io, "savemat", fill_the_disk)
    with pytest.raises(OSError, match=f"No space left.*{name}"):
        cf.save_solution(tmp_path / name, cf.solve(gaussian(2, 4), 10, 1))
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == {name: b"earlier"}


@posix_only
def test_a_result_replaces_a_file_through_its_link_and_keeps_its_permissions(tmp_path):
    (tmp_path / "private.npz").touch(0o600)
    (tmp_path / "link.npz").symlink_to("private.npz")
    cf.save_solution(tmp_path / "link.npz", cf.solve(gaussian(2, 4), 10, 1))
    assert cf.load_solution(tmp_path / "private.npz").converged
    assert (tmp_path / "private.npz").stat().st_mode & 0o777 == 0o600


def test_what_cannot_be_written(tmp_path):
    solution = cf.solve(gaussian(2, 4), 10, 1)
    with pytest.raises(ValueError, match=r"must end in \.npz or \.mat"):
        cf.save_solution(tmp_path / "result.npy", solution)
    with pytest.raises(FileNotFoundError, match="No such folder"):
        cf.save_solution(tmp_path / "absent" / "result.npz", solution)
    with pytest.raises(ValueError, match="must be a Solution"):
        cf.save_solution(tmp_path / "result.npz", solution.precoder)
    huge = dataclasses.replace(solution, precoder=np.broadcast_to(0j, (2**24, 4, 2)))
    with pytest.raises(ValueError, match=r"over 2 GiB; use \.npz"):
        cf.save_solution(tmp_path / "result.mat", huge)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": "other"}, "not a cfmimo result file"),
        ({"format_version": 5}, "format version 5"),
        ({"precoder_shape": [4]}, "damaged"),
        ({"antenna_power": np.ones(3)}, "damaged: antenna_power"),
        ({"errors": "[1]"}, "damaged"),
    ],
)
def test_what_cannot_be_read(tmp_path, change, message):
    path = tmp_path / "result.npz"
    cf.save_solution(path, cf.solve(gaussian(2, 1, 2, 4), 10, 1))
    np.savez(path, **{**np.load(path), **change})
    with pytest.raises(ValueError, match=message):
        cf.load_solution(path)
