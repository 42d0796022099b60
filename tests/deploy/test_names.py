"""What deploy/ names must exist in the server."""

import dataclasses
import re
import tomllib
from pathlib import Path

import yaml
from prometheus_client import REGISTRY

from lotfit_service.server import metrics  # noqa: F401  (registers them)
from lotfit_service.server.settings import Settings
from lotfit_service.wire import SERVICE

DEPLOY = Path(__file__).parents[2] / "deploy"
FILES = [DEPLOY / "Dockerfile", *DEPLOY.rglob("*.yaml")]


def named(pattern, files=FILES):
    names = {name for path in files for name in re.findall(pattern, path.read_text())}
    assert names
    return names


def test_alerts_use_the_servers_metrics():
    endings = {"counter": ["_total"], "gauge": [""], "histogram": ["_bucket", "_count", "_sum"]}
    served = {
        family.name + ending
        for family in REGISTRY.collect()
        for ending in endings.get(family.type, [])
    }
    assert named(r"\blotfit_\w+", [DEPLOY / "prometheus/alerts.yaml"]) <= served


def test_variables_are_the_servers_settings():
    settings = {f"LOTFIT_{field.name.upper()}" for field in dataclasses.fields(Settings)}
    assert named(r"\bLOTFIT_\w+") <= settings | {"LOTFIT_CACHE_DIR"}


def test_health_checks_name_the_service():
    assert named(r"\bservice(?:_name)?: ([\w.]+)") == {SERVICE}


def test_envoy_and_prometheus_find_the_replicas():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    replicas = {name: each["environment"] for name, each in services.items() if "build" in each}
    assert named(r"address: (replica[\w-]*), port_value: (\d+)") == {
        (name, str(Settings.port)) for name in replicas
    }
    (job,) = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    assert job["static_configs"][0]["targets"] == [
        f"{name}:{env['LOTFIT_METRICS_PORT']}" for name, env in replicas.items()
    ]


def test_compose_publishes_on_loopback_only():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    hosts = {port.split(":")[0] for each in services.values() for port in each.get("ports", [])}
    assert hosts == {"127.0.0.1"}


def test_the_image_finds_gkes_driver_and_names_extras_that_exist():
    assert named(r"LD_LIBRARY_PATH=(\S+)") == {"/usr/local/nvidia/lib64"}
    project = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["project"]
    extras = [project["optional-dependencies"][name] for name in named(r"EXTRAS=(\w+)")]
    assert sorted(extras) == [["jax[cuda12]"], ["jax[cuda13]"]]
