"""Validates each kustomization as it would be applied: `check_kubernetes.py FOLDER...`.

It renders resources and JSON patches itself, so as to need no kustomize, and refuses the rest.
"""

import sys
from pathlib import Path
from typing import Any

import jsonpatch
import kubernetes_validate
import yaml

KUBERNETES = "1.37"


def render(folder: Path) -> list[dict[str, Any]]:
    plan = yaml.safe_load((folder / "kustomization.yaml").read_text())
    if unknown := plan.keys() - {"apiVersion", "kind", "resources", "patches"}:
        raise ValueError(f"{folder}: cannot render {sorted(unknown)}")
    objects: list[dict[str, Any]] = []
    for path in (folder / name for name in plan["resources"]):
        objects += render(path) if path.is_dir() else yaml.safe_load_all(path.read_text())
    for patch in plan.get("patches", []):
        targets = [
            found
            for found in objects
            if patch["target"] == {"kind": found["kind"], "name": found["metadata"]["name"]}
        ]
        if len(targets) != 1:
            raise ValueError(f"{folder}: {len(targets)} objects match {patch['target']}")
        steps = yaml.safe_load((folder / patch["path"]).read_text())
        jsonpatch.apply_patch(targets[0], steps, in_place=True)
    return objects


def check(folder: Path) -> int:
    """Returns the number of objects. Raises on an unknown kind, where the command only warns."""
    objects = render(folder)
    for found in objects:
        kubernetes_validate.validate(found, KUBERNETES, strict=True)
    return len(objects)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print(f"{name}: {check(Path(name))} objects are valid")
