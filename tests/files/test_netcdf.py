"""Missing and packed values, against what netCDF4 itself reads."""

import warnings

import h5py
import netCDF4
import numpy as np
import pytest

import cfmimo_fast as cf

TYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8", ">i2", ">f4"]
CONVENTIONS = {
    "default fill": {},
    "no prefill": {"fill_value": False},
    "own fill": {"fill_value": 7},
    "missing values": {"missing_value": [5, 9]},
    "both marks": {"fill_value": 7, "missing_value": 5},
    "range": {"valid_range": [4, 20]},
    "minimum": {"valid_min": 4},
    "maximum": {"valid_max": 20},
    "range before bounds": {"valid_range": [4, 20], "valid_min": 10},
    "packed range": {"valid_range": [4, 20], "scale_factor": 0.5, "add_offset": -3.0},
    "unsigned": {"_Unsigned": "true"},
    "unsigned range": {"_Unsigned": "true", "valid_range": [4, -2], "fill_value": -3},
}


def write(path, kind, convention):
    attributes, dtype = dict(convention), np.dtype(kind)
    with netCDF4.Dataset(path, "w") as file:
        axes = [file.createDimension(*each).name for each in (("subcarrier", 3), ("user", 3), ("antenna", 5))]
        endian = "big" if kind[0] == ">" else "native"
        variable = file.createVariable(
            "H", dtype, axes, fill_value=attributes.pop("fill_value", None), endian=endian
        )
        for name, value in attributes.items():
            is_stored = name.startswith(("valid", "missing"))
            variable.setncattr(name, np.array(value, dtype.newbyteorder("=")) if is_stored else value)
        variable.set_auto_maskandscale(False)
        values = np.arange(-4, 41).astype(dtype).reshape(3, 3, 5)
        values[2, 2, 2] = netCDF4.default_fillvals[kind[-2:]]
        variable[:] = values


@pytest.mark.parametrize(
    ("kind", "name"),
    [(kind, name) for kind in TYPES for name in CONVENTIONS if "i" in kind or "unsigned" not in name],
)
def test_the_same_entries_are_missing(tmp_path, kind, name):
    write(path := tmp_path / "h.nc", kind, CONVENTIONS[name])
    with netCDF4.Dataset(path) as file:
        expected = file["H"][:]
    with warnings.catch_warnings(record=True, action="always") as caught:
        channel = cf.load_channel(path)
    np.testing.assert_allclose(np.asarray(channel, float), expected.astype(float).filled(np.nan), rtol=1e-7)
    assert ["missing entries" in str(each.message) for each in caught] == [True] * np.ma.is_masked(expected)


@pytest.mark.parametrize("kind", ["c8", "c16"])
def test_masked_complex_entries(tmp_path, kind):
    with netCDF4.Dataset(path := tmp_path / "h.nc", "w", auto_complex=True) as file:
        axes = [file.createDimension(*each).name for each in (("user", 2), ("antenna", 3))]
        file.createVariable("H", np.dtype(kind), axes)[:] = [
            [1j, 2, 3],
            [4, netCDF4.default_fillvals[kind], 6],
        ]
    with pytest.warns(UserWarning, match="missing entries"):
        assert np.argwhere(np.isnan(cf.load_channel(path))).tolist() == [[0, 1, 1]]


def test_a_range_that_does_not_fit_the_type_is_named(tmp_path):
    write(path := tmp_path / "h.nc", "i2", {"fill_value": 99})
    with h5py.File(path, "a") as file:
        file["H"].attrs["valid_range"] = [-0.5, 0.5]
    with pytest.warns(UserWarning, match="valid_range .* is ignored"):
        assert np.isfinite(cf.load_channel(path)).all()


def test_plain_hdf5_has_no_default_fill_but_an_old_netcdf_file_has(tmp_path):
    with h5py.File(plain := tmp_path / "h.h5", "w") as file:
        file["H"] = np.full((3, 4), 65535, "u2")
    assert (cf.load_channel(plain) == 65535).all()
    write(old := tmp_path / "h.nc", "u2", {})
    with h5py.File(old, "a") as file:
        del file.attrs["_NCProperties"]
    with pytest.warns(UserWarning, match="missing entries"):
        assert np.isnan(cf.load_channel(old)[2, 2, 2])


@pytest.mark.parametrize(("kind", "attributes"), [("f4", {}), ("i1", {"_Unsigned": "true"})])
def test_a_range_in_a_wider_type_counts(tmp_path, kind, attributes):
    write(path := tmp_path / "h.nc", kind, attributes)
    with h5py.File(path, "a") as file:
        file["H"].attrs["valid_range"] = [-0.1, 250.1] if kind == "f4" else [0, 250]
    with pytest.warns(UserWarning, match="missing entries"):
        assert np.isnan(cf.load_channel(path)[0, 0]).tolist() == [True] * 4 + [False]
