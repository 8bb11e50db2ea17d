"""The routers' settings in the container examples. Nothing here runs a container, or reaches an address in them."""
import re
from pathlib import Path

import pytest
import toml
import yaml

from harness import run

ROOT = Path(__file__).parents[2]
IMAGE = dict(re.findall(r"(TREERING_\w+)=(\S+)", (ROOT / "Dockerfile").read_text()))


def effective(variables):
    """The settings in the image with these variables, each of which must make a difference."""
    def check(given):
        return run("treering", "--check", env=IMAGE | given)

    result = check(variables)
    assert (result.returncode, result.stderr) == (0, "")
    for name in variables:
        assert check(variables | {name: ""}).stdout != result.stdout, f"{name} has no effect"
    return toml.loads(result.stdout)


def port(address):
    return int(address.rpartition(":")[2])


@pytest.mark.parametrize("file, count, etcd", [("compose.yaml", 1, None), ("compose-fleet.yaml", 2, "etcd")])
def test_the_routers_of_a_compose_file_name_its_services(file, count, etcd):
    services = yaml.safe_load((ROOT / "conf" / file).read_text())["services"]
    routers = [service for service in services.values() if service.get("build") == ".."]
    assert len(routers) == count
    for router in routers:
        settings = effective(router["environment"])
        assert {shard["address"].partition(":")[0] for shard in settings["shard"]} <= services.keys()
        assert list(map(port, router["ports"])) == [port(settings["listen"]), port(settings["metrics"]["listen"])]
        assert router["volumes"][0].partition(":")[2] == settings["state_dir"]
        if etcd:
            assert f"--advertise-client-urls={settings['fleet']['etcd'][0]}" in services[etcd]["command"]


def test_the_kubernetes_example_points_at_the_routers_ports():
    deployment, service = yaml.safe_load_all((ROOT / "conf/kubernetes.yaml").read_text())
    pod = deployment["spec"]["template"]
    [router] = pod["spec"]["containers"]
    settings = effective({each["name"]: each.get("value", "secret") for each in router["env"]})
    ports = {each["name"]: each["containerPort"] for each in router["ports"]}
    assert len(settings["fleet"]["etcd"]) == 3
    assert router["volumeMounts"][0]["mountPath"] == settings["state_dir"]
    assert service["spec"]["selector"] == pod["metadata"]["labels"]
    assert ports[service["spec"]["ports"][0]["targetPort"]] == port(settings["listen"])
    for probe, path in {"startupProbe": "/healthz", "livenessProbe": "/healthz", "readinessProbe": "/readyz"}.items():
        request = router[probe]["httpGet"]
        assert (request["path"], ports[request["port"]]) == (path, port(settings["metrics"]["listen"]))
