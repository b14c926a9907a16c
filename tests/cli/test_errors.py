import pytest

from support.runs import eyecell


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("slam missing.mp4", "cannot read missing.mp4: No such file"),
        ("slam .", "holds no images"),
        ("slam . --model projective", "bad value 'projective' for vessel_slam.model"),
        ("slam", "Missing argument 'INPUT'"),
        ("run dance", "bad value 'dance' for scenario"),
        ("run steady", "needs a handheld robot"),
        ("run arm:=ros2_control", "must not steer a real arm by a simulated camera"),
        ("run teleop arm:=ros2_control ros2_control.joints:=[a,b]", "a different name for each of slider_0"),
        ("run sclera --robot micron", "needs a mounted robot: add --robot hybrid"),
        ("run fbg:=emulatr", "emulatr: No such file"),
        ("fbg sm130://127.0.0.1?mode=fast", "mode=streamed"),
        ("fbg missing.csv", "cannot read missing.csv"),
        ("emulate si255", "use sm130 or hyperion"),
        ("calibrate tool missing.csv", "cannot read missing.csv"),
        ("run --speed 3", "No such option: --speed"),
        ("run --seed -1", "bad value '-1' for sim.seed"),
        ("run --set sim.sed=1", "unknown setting 'sim.sed'; did you mean 'sim.seed'?"),
        ("run --set procedure.target=[1,0.5]", "bad value 1 for procedure.target.0"),
        ("run --config missing.yaml", "cannot read missing.yaml"),
        ("run camera:=missing.mp4", "missing.mp4: No such file"),
        ("run tool:=missing.yaml", "missing.yaml: No such file"),
        ("run fbg:=http://127.0.0.1", "sm130://HOST:PORT"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_no_folder(tmp_path, arguments, cause):
    result = eyecell(*arguments.split(), cwd=tmp_path)
    assert result.returncode != 0
    [line] = (result.stdout + result.stderr).splitlines()
    assert line.startswith("error: ")
    assert cause in line
    assert not list(tmp_path.iterdir())
