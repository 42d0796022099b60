import shutil
from pathlib import Path

import pytest
from kubernetes_validate.utils import SchemaNotFoundError, ValidationError

from deploy.check_kubernetes import check, render

MANIFESTS = Path(__file__).parents[2] / "deploy/kubernetes"


@pytest.mark.parametrize(
    ("file", "right", "wrong", "error"),
    [
        ("base/scaling.yaml", "kind: PodDisruptionBudget", "kind: PodBudget", SchemaNotFoundError),
        ("base/deployment.yaml", "livenessProbe", "livelinessProbe", ValidationError),
        ("gpu/deployment.patch.yaml", "effect:", "efect:", ValidationError),
        ("gpu/kustomization.yaml", "kind: Deployment", "kind: StatefulSet", ValueError),
        ("gpu/kustomization.yaml", "patches:", "patchesJson6902:", ValueError),
    ],
)
def test_the_check_catches_a_mistake(tmp_path, file, right, wrong, error):
    copy = shutil.copytree(MANIFESTS, tmp_path / "kubernetes")
    (copy / file).write_text((copy / file).read_text().replace(right, wrong))
    with pytest.raises(error):
        check(copy / "gpu")


@pytest.mark.parametrize("name", ["base", "gpu"])
def test_the_pod_agrees_with_its_settings(name):
    (deployment,) = (found for found in render(MANIFESTS / name) if found["kind"] == "Deployment")
    pod = deployment["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    env = {entry["name"]: entry["value"] for entry in container["env"]}
    for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
        assert container[probe]["grpc"]["port"] == int(env["LOTFIT_HEALTH_PORT"])
    stopping = float(env["LOTFIT_DRAIN"]) + float(env["LOTFIT_GRACE"])
    assert pod["terminationGracePeriodSeconds"] > stopping
    # The Service's own variables would overwrite settings such as LOTFIT_PORT.
    assert pod["enableServiceLinks"] is False


def test_prometheus_sees_unready_replicas_and_callers_do_not():
    services = [found["spec"] for found in render(MANIFESTS / "base") if found["kind"] == "Service"]
    unready = [spec for spec in services if spec.get("publishNotReadyAddresses")]
    assert [[port["name"] for port in spec["ports"]] for spec in unready] == [["metrics"]]
    assert unready[0]["clusterIP"] == "None"
