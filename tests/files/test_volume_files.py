import importlib.util
import io

import cv2
import numpy as np
import pydicom
import pytest
import tifffile

from eyecell.errors import InputError, SetupError
from eyecell.files.volumes.reader import list_volumes, read_volume
from eyecell.files.volumes.settings import ScannerSettings

VOXELS = np.random.default_rng(0).integers(0, 256, (64, 11, 24), np.uint8)
SCANS = VOXELS.transpose(1, 0, 2)
SPACING = (4e-6, 40e-6, 8e-6)
GIVEN, UNSET = ScannerSettings(spacing=SPACING), ScannerSettings()


def item(**values):
    dataset = pydicom.Dataset()
    dataset.update(values)
    return dataset


def write_dicom(path, modality="OPT"):
    measures = item(PixelSpacing=[0.004, 0.008], SliceThickness=0.015)
    places = [item(PlanePositionSequence=[item(ImagePositionPatient=[0, 0.04 * k, 0])]) for k in range(len(SCANS))]
    scan = item(
        Modality=modality, SOPClassUID=pydicom.uid.OphthalmicTomographyImageStorage, SOPInstanceUID="1.2.3",
        SharedFunctionalGroupsSequence=[item(PixelMeasuresSequence=[measures])],
        PerFrameFunctionalGroupsSequence=places,
    )  # fmt: skip
    scan.set_pixel_data(SCANS, "MONOCHROME2", 8)
    scan.save_as(path, enforce_file_format=True)


def write_pages(path):
    for scan in SCANS:
        tifffile.imwrite(path, scan, append=True)


def write_folder(path, suffix="bmp"):
    path.mkdir()
    (path / "notes.txt").touch()
    for index, scan in enumerate(SCANS):
        cv2.imwrite(str(path / f"scan {index}.{suffix}"), cv2.cvtColor(scan, cv2.COLOR_GRAY2BGR))


WRITERS = {
    "a.npy": (lambda path: np.save(path, np.asfortranarray(VOXELS)), GIVEN),
    "a.npz": (lambda path: np.savez_compressed(path, pos=np.zeros(6), data=VOXELS, spacing=SPACING), UNSET),
    "a.TIF": (lambda path: tifffile.imwrite(path, SCANS, compression="zlib"), GIVEN),
    "pages.tif": (write_pages, GIVEN),
    "fiji.tiff": (
        lambda path: tifffile.imwrite(
            path, SCANS, imagej=True, resolution=(1 / 8, 1 / 4), metadata={"spacing": 40, "unit": "um", "axes": "ZYX"}
        ),
        UNSET,
    ),
    "a.dcm": (write_dicom, UNSET),
    "IM0001": (write_dicom, UNSET),
    "bitmaps": (write_folder, GIVEN),
    "tiffs": (lambda path: write_folder(path, "tif"), GIVEN),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_volume(tmp_path, name):
    write, settings = WRITERS[name]
    write(tmp_path / name)
    [path] = list_volumes(tmp_path / name)
    volume = read_volume(path, settings)
    assert np.array_equal(volume.voxels, VOXELS)
    assert volume.spacing == pytest.approx(SPACING)


@pytest.mark.parametrize("name", ["a.npy", "a.npz", "a.TIF", "a.dcm"])
@pytest.mark.parametrize("share", [0, 0.01, 0.6])
def test_a_file_that_is_cut_short_is_named(tmp_path, name, share):
    WRITERS[name][0](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=name):
        read_volume(path, GIVEN)


def test_a_spacing_is_never_guessed(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", SCANS, resolution=(3000, 3000))
    with pytest.raises(InputError, match="states no spacing"):
        read_volume(tmp_path / "a.tif", UNSET)
    np.savez(tmp_path / "mm.npz", data=VOXELS, spacing=[0.004, 0.04, 0.008])
    with pytest.raises(InputError, match="is it in metres"):
        read_volume(tmp_path / "mm.npz", UNSET)


def test_other_axes_and_deep_values_read_the_same(tmp_path):
    np.save(tmp_path / "a.npy", (VOXELS.T * 0.1 - 40).astype(">f4")[None])
    volume = read_volume(tmp_path / "a.npy", ScannerSettings(spacing=SPACING, axes="xyz"))
    assert np.abs(volume.voxels.astype(int) - VOXELS).max() <= 1


@pytest.mark.parametrize(
    ("values", "message"),
    [(np.zeros(9), "neither a volume"), (np.zeros((8, 8, 8)), "too small"), (np.array([[None]]), "not real numbers")],
)
def test_an_odd_array_is_refused(tmp_path, values, message):
    np.save(tmp_path / "a.npy", values)
    with pytest.raises(InputError, match=message):
        read_volume(tmp_path / "a.npy", GIVEN)


def test_a_huge_volume_is_refused_by_its_header(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "u1", "fortran_order": False, "shape": (4096,) * 3})
    (tmp_path / "a.npy").write_bytes(header.getvalue())
    with pytest.raises(InputError, match="too large"):
        read_volume(tmp_path / "a.npy", GIVEN)


def test_a_dicom_file_of_another_modality_is_refused(tmp_path):
    write_dicom(tmp_path / "a.dcm", "CT")
    with pytest.raises(InputError, match="'CT', not OPT"):
        read_volume(tmp_path / "a.dcm", GIVEN)


def test_a_zeiss_cube_is_read_or_its_extra_is_named(tmp_path):
    scans = np.random.default_rng(0).integers(0, 256, (2, 512, 1024), np.uint8)
    scans.tofile(tmp_path / "cube.img")
    if importlib.util.find_spec("oct_converter"):
        assert np.array_equal(read_volume(tmp_path / "cube.img", GIVEN).voxels, scans.transpose(2, 0, 1))
    else:
        with pytest.raises(SetupError, match=r"eyecell\[oct\]"):
            read_volume(tmp_path / "cube.img", GIVEN)
