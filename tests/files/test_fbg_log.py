import numpy as np
import pytest

from eyecell.errors import InputError
from eyecell.files.gratings.log import open_log

NM = np.array([1529.1, 1545.2, 1553.3] * 3) + np.arange(4)[:, None] / 1000 + np.repeat([0, 0.1, 0.2], 3)
ROWS = [[f"{value:.4f}" for value in row] for row in NM]
NAMES = [f"FBG_{name}" for name in "ABCDEFGHI"]
PREAMBLE = (
    "7\nENLIGHT Version: 1.18\nModule Type: sm130\nCulture: en-US\nTimestamp Format: Full\nWavelength\t1529.1\n\n"
)


def lines(form, mark=","):
    return "".join(form.format(k=k, row=mark.join(row)) + "\n" for k, row in enumerate(ROWS))


LOGS = {
    "plain": lines("0.00{k},{row}"),
    "no times": lines("{row}"),
    "white space": lines("0.00{k}  {row}", " "),
    "header and a title": "Run 7, left eye\n\ntime," + ",".join(NAMES) + "\n" + lines("0.00{k},{row}\n"),
    "milliseconds and an index": ",Time (ms)," + ",".join(NAMES) + "\n" + lines("{k},{k},{row}"),
    "stamped lines": lines("09-38-55.00{k}000: {row}", ", "),
    "over midnight": lines("{k}: {row}", ", ").replace("0: ", "23-59-59.997: ").replace("1: ", "23-59-59.998: ")
    .replace("2: ", "23-59-59.999: ").replace("3: ", "00-00-00.000: "),
    "a spreadsheet's": "sep=;\nZeit;" + ";".join(NAMES) + "\n"
    + lines("DAY 09:38:55.00{k};{row};", ";").replace(".", ",").replace("DAY", "19.05.2026"),
    "quoted decimal commas": lines('"0.00{k}","{row}"', '","').replace(".", ","),
    "ENLIGHT sensors": PREAMBLE + "Timestamp\tStrain\t" + "\t".join(NAMES) + "\n"
    + lines("2026/5/19 09:38:55.00{k}00\t12.5\t{row}", "\t"),
    "ENLIGHT peaks": PREAMBLE + "Timestamp\t" + "\t".join(f"# CH {k}" for k in range(1, 5)) + "\n"
    + lines("5/19/2026 9:38:55.00{k} PM\t3\t3\t3\t0\t{row}", "\t"),
}  # fmt: skip


def read(tmp_path, text, gratings=None, encoding="utf-8"):
    (tmp_path / "log.txt").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    warnings = []
    log = open_log(tmp_path / "log.txt", gratings, 1000.0, warnings.append)
    [batch] = log.batches
    return batch.stamps, 1e9 * batch.values, log.names, warnings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("form", LOGS)
def test_every_form_gives_the_same_samples_with_or_without_a_tool(tmp_path, tool, form, encoding):
    for gratings in (None, tool.fbg):
        stamps, values, _, warnings = read(tmp_path, LOGS[form], gratings, encoding)
        assert values == pytest.approx(NM, abs=1e-6)
        assert stamps - stamps[0] == pytest.approx([0, 0.001, 0.002, 0.003], abs=1e-7)
        assert not any("not read" in warning for warning in warnings)


def test_columns_that_come_zone_by_zone_are_put_in_the_tools_order(tmp_path, tool):
    text = "".join(",".join(np.reshape(row, (3, 3)).T.ravel()) + "\n" for row in ROWS)
    assert read(tmp_path, text, tool.fbg)[1] == pytest.approx(NM)


def test_a_lost_peak_in_an_export_spoils_only_its_own_grating(tmp_path):
    text = LOGS["ENLIGHT peaks"].replace("3\t3\t3\t0\t1529.1010\t1545.2010\t", "2\t3\t3\t0\t1529.1010\t")
    values = read(tmp_path, text)[1]
    assert np.argwhere(np.isnan(values)).tolist() == [[1, 1]]
    assert values[1, 2:] == pytest.approx(NM[1, 2:])


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1545.2020,", "", "9 cells"),
        ("1545.2020", "1545.2020,1549", "11 cells"),
        ("1545.2020", "15x5", "'15x5' is not a"),
    ],
)
def test_a_row_that_cannot_be_trusted_keeps_its_time_and_is_named(tmp_path, old, new, cause):
    stamps, values, _, [warning] = read(tmp_path, LOGS["plain"].replace(old, new))
    assert stamps[2] == 0.002
    assert np.isnan(values).all(axis=1).tolist() == [False, False, True, False]
    assert "line 3" in warning
    assert cause in warning


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no row of wavelengths"),
        ("a,b\n1,2\n", "no row of wavelengths"),
        ("x" * 70_000, "a line of more than"),
        ("0.1,1510.2\n", "1529.0 nm with no column"),
    ],
    ids=lambda value: value[:9],
)
def test_a_file_that_is_not_this_tools_log_is_refused(tmp_path, tool, text, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text, tool.fbg)
