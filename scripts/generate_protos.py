"""Write the Python messages for the .proto: `python scripts/generate_protos.py [FOLDER]`."""

import sys
import tempfile
from pathlib import Path

from grpc_tools import protoc

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "service/lotfit_service/v1"


def generate(folder: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        outputs = [f"--python_out={scratch}", f"--pyi_out={scratch}"]
        if protoc.main(["protoc", f"-I{ROOT / 'protos'}", *outputs, "lotfit/v1/lotfit.proto"]):
            sys.exit("protoc failed")
        # The module belongs to the service, though the .proto's package is named lotfit.
        for file in Path(scratch, "lotfit/v1").iterdir():
            text = file.read_text().replace("lotfit.v1.lotfit_pb2", "lotfit_service.v1.lotfit_pb2")
            (folder / file.name).write_text(text)


if __name__ == "__main__":
    generate(Path(sys.argv[1]) if len(sys.argv) > 1 else PACKAGE)
