import re

import pytest

from kf_fusion.cli.main import main
from kf_fusion.fusion.settings import Settings
from kf_fusion.offline import tuning
from kf_fusion.recordings.parameters import load_parameters
from kf_fusion.sim import Scenario, simulate


def parameters(**values):
    return [word for name, value in values.items() for word in ("-p", f"{name}:={value}")]


@pytest.fixture
def command(capsys):
    def run(*words, status=0):
        assert main(list(map(str, words))) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


@pytest.fixture
def simulated(command, tmp_path):
    def write(*flags, **values):
        plain = {"duration": 60, "imu_rate": 25}
        command("simulate", "--out", tmp_path / "drive", *flags, *parameters(**plain | values))
        return tmp_path / "drive"

    return write


def findings(report):
    return set(re.findall(r"^- (\w+):", report, re.M))


@pytest.mark.parametrize("as_csv", [True, False])
def test_a_simulated_recording_is_scored_against_its_truth(command, simulated, as_csv):
    drive = simulated(*["--csv"] * as_csv, duration=30, gps_sigma=0.1)
    reference = drive / "ground_truth.csv" if as_csv else "/ground_truth/fix"
    raw = re.search(
        r"^raw GPS.*?(\d+\.\d+)", command("replay", drive, "--reference", reference), re.M
    )
    assert float(raw[1]) == pytest.approx(0.14, abs=0.03)


def test_the_defaults_in_the_help_of_simulate_can_be_given_as_they_stand(capsys):
    with pytest.raises(SystemExit):
        main(["simulate", "--help"])
    shown = dict(re.findall(r"^  (\w+) = (\[.*\]|\S+)", capsys.readouterr().out, re.M))
    assert shown.keys() == Scenario.specs().keys()
    assignments = [f"{name}:={value}" for name, value in shown.items()]
    assert load_parameters(Scenario(), assignments=assignments) == Scenario()


def test_simulate_refuses_to_fill_a_disk_or_replace_a_recording(command, simulated):
    drive = simulated(duration=1)
    assert "already exists" in command("simulate", "--out", drive, status=1)
    assert "lower duration" in command("simulate", "--out", drive, "-p", "duration:=1e7", status=1)


@pytest.mark.parametrize("trajectory", ["figure_eight", "stop_and_go", "circle", "straight"])
def test_check_finds_nothing_in_a_clean_drive(command, simulated, trajectory):
    assert "Findings: none" in command("check", simulated(trajectory=trajectory))


def test_the_yaml_that_check_gives_cures_what_it_found(command, simulated, tmp_path):
    drive = simulated("--csv", clock_offset=0.3, gps_sigma=0.1)
    header, *rows = (line.split(",") for line in (drive / "imu.csv").read_text().splitlines())
    in_g = [[row[0], *(str(float(a) / 9.80665) for a in row[1:4]), *row[4:]] for row in rows]
    (drive / "imu.csv").write_text("\n".join(map(",".join, [header, *in_g])))
    report = command("check", drive)
    assert findings(report) == {"accel_in_g", "clock_offset"}
    cure = tmp_path / "cure.yaml"
    cure.write_text(report[report.index("/**:") :])
    assert load_parameters(Settings(), [cure]).clock_offset == pytest.approx(0.3, abs=0.03)
    assert "Findings: none" in command("check", drive, "--config", cure)


def test_check_finds_gaps_latency_and_a_modest_claim(command, simulated):
    drive = simulated(outages="[30, 35]", gps_latency=0.25)
    report = command("check", drive, *parameters(gps_sigma_scale=0.25))
    assert findings(report) >= {"gps_gaps", "gps_latency", "gps_scatter"}
    assert float(re.search(r"gps_sigma_scale: ([\d.]+)", report)[1]) == pytest.approx(1, rel=0.3)


@pytest.mark.parametrize(
    ("name", "quirks"),
    [
        ("recordings/rtkx_car", {"clock_offset", "accel_scale"}),
        ("recordings/rtkx_walk", {"imu_repeats"}),
        ("recordings/erp42_rtk", {"clock_offset", "antenna_position"}),
        ("recordings/px4_quad_glitch", {"gyro_bias", "gps_outliers"}),
        ("bags/ros2_erp42_rtk", {"gps_latency", "orientation_tilt"}),
        ("bags/ros2_erp42_still", {"imu_mounting", "no_motion"}),
        ("bags/ros1_husky", {"imu_mounting_found", "orientation_yaw", "gps_altitude"}),
        ("bags/ros2_novatel_fix_only", {"imu_silent", "gps_stamps"}),
    ],
)
def test_check_finds_the_known_quirks_of_real_recordings(command, shared_data, name, quirks):
    assert findings(command("check", shared_data / name)) >= quirks


@pytest.mark.parametrize(
    ("model", "noise"), [("nav_2d", "control_noise"), ("inertial", "accel_noise")]
)
def test_tune_recovers_the_noise_of_a_simulated_imu(command, simulated, tmp_path, model, noise):
    drive, out = simulated("--csv", accel_noise=0.08, gps_sigma=0.03), tmp_path / "tuned.yaml"
    command("tune", drive, "--out", out, *parameters(model=model))
    tuned = load_parameters(Settings(), [out])
    assert getattr(tuned, noise) == pytest.approx(0.08, rel=0.3)
    assert tuned.model == model
    assert tuned.gyro_bias_walk == Settings().gyro_bias_walk


def test_tune_recovers_the_noise_of_a_simulated_gyro(command, simulated, tmp_path):
    drive = simulated(
        "--csv", gyro_noise=0.02, accel_noise=0.08, gps_sigma=0.03, duration=90, seed=1
    )
    command("tune", drive, "--out", tmp_path / "tuned.yaml")
    tuned = load_parameters(Settings(), [tmp_path / "tuned.yaml"])
    assert tuned.gyro_noise == pytest.approx(0.02, rel=0.3)


def test_tune_keeps_its_start_when_the_fit_validates_worse(command, simulated, tmp_path):
    drive, out = simulated("--csv", rest_time=42, gps_sigma=0.1), tmp_path / "tuned.yaml"
    report = command("tune", drive, "--out", out, *parameters(model="constant_velocity"))
    assert "validated worse" in report
    assert load_parameters(Settings(), [out]) == Settings(model="constant_velocity")


def test_tune_improves_on_a_real_drive(command, shared_data, tmp_path):
    drive, model = shared_data / "recordings/erp42_rtk", parameters(model="constant_velocity")
    report = command("tune", drive, "--out", tmp_path / "tuned.yaml", *model)
    before, after = map(float, re.search(r"(\S+) before, (\S+) after", report).groups())
    assert after > before


def test_tune_refuses_a_short_recording_and_spares_its_input(command, simulated, tmp_path):
    drive = simulated("--csv", duration=5)
    assert "longer drive" in command("tune", drive, "--out", tmp_path / "tuned.yaml", status=1)
    assert not (tmp_path / "tuned.yaml").exists()
    assert "is an input" in command("tune", drive, "--out", drive / "gps.csv", status=1)


def test_tune_reads_only_the_start_of_a_long_recording():
    notices = []
    arrivals = ((*pair, None) for pair in simulate(Scenario(duration=1e7)))
    assert len(tuning.excerpt(arrivals, notices.append)) < 70_000
    assert "first 600 s" in notices[0].text
