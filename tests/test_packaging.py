import os
import zipfile

from tests.support import GLOBINS, ROOT, peer, run_python


def test_the_wheel_holds_the_kernels_and_runs_from_another_folder(tmp_path):
    peer("build")
    built = run_python("-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
    assert built.returncode == 0, built.stderr
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        names = wheel.namelist()
        wheel.extractall(tmp_path / "site")
    assert {name.split("/")[0].split("-")[0] for name in names} == {"gpualign"}
    assert {f"gpualign/kernels/{path.name}" for path in (ROOT / "kernels").iterdir()} | {
        "gpualign/py.typed"
    } <= set(names)

    options = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(tmp_path / "site")}}
    assert (
        "0.164384"
        in run_python(
            "-m", "gpualign", "distances", GLOBINS, "--matrix", "BLOSUM62", **options
        ).stdout
    )
    script = (
        "from gpualign.backends.cuda import variants as v; "
        "print(v.__file__, v.Variant('tile.cu').source)"
    )
    printed = run_python("-c", script, **options).stdout
    assert (
        printed.startswith(str(tmp_path)) and "align_tile" in printed and "using Half2" in printed
    )
