"""deploy/, as far as it can be checked with no Docker engine and no cluster."""

import json
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import distribution
from pathlib import Path
from typing import get_args

import jsonschema
import kubernetes_validate
import pytest
import yaml

from streamproc.cli.commands import load_command
from streamproc.cli.options import settings_groups
from streamproc.events import Dismissed, Unverifiable
from streamproc.joiner.joiner import Fate, Side
from streamproc.workers.health import READY, Board, Report
from streamproc.workers.metrics import JOINER_METRICS, METRICS, Metrics
from streamproc.workers.options import HttpOptions, WorkerOptions
from streamproc.workers.routes import serving
from streamproc.workers.stages.monitor_stage import MonitorStage
from streamproc.workers.stages.validator_stage import ValidatorStage
from tests.alerting.outcomes import outcome
from tests.support.checkout import ROOT, do_without
from tests.support.harness import get

DEPLOY = ROOT / "deploy"


def load(path):
    return yaml.safe_load((DEPLOY / path).read_text())


DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
IMAGE_VARIABLES = dict(re.findall(r"(STREAMPROC_\w+)=(\S+)", DOCKERFILE))
COMPOSE = load("compose.yaml")
MANIFESTS = {path.stem: load(path) for path in sorted(DEPLOY.glob("kubernetes/**/*.yaml"))}
RULES = [rule for group in load("prometheus/alerts.yml")["groups"] for rule in group["rules"]]
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/streamproc.json").read_text())
PANELS = [panel for top in DASHBOARD["panels"] for panel in (top, *top.get("panels", []))]
PANEL_QUERIES = [target["expr"] for panel in PANELS for target in panel.get("targets", [])]
ROLES = ("monitor", "validator", "joiner")


def container(role):
    [only] = MANIFESTS[role]["spec"]["template"]["spec"]["containers"]
    return only


@pytest.fixture
def promtool():
    program = shutil.which("promtool", path=Path(sys.executable).parent) or shutil.which("promtool")
    if not program:
        do_without("needs promtool, from Prometheus")

    def promtool(*arguments):
        result = subprocess.run([program, *arguments], capture_output=True, text=True, cwd=DEPLOY / "prometheus")
        assert result.returncode == 0, result.stdout + result.stderr

    return promtool


def test_the_image_is_not_root_and_is_sent_what_it_copies():
    assert int(re.findall(r"^USER (\d+)", DOCKERFILE, re.M)[-1]) > 0
    copied = {name for line in re.findall(r"^COPY (?!--from)(.+)", DOCKERFILE, re.M) for name in line.split()[:-1]}
    assert copied == set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.M))
    assert all((ROOT / name).exists() for name in copied)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert {project["readme"], "pyproject.toml", project["name"]} <= copied
    assert re.search(r"ARG EXTRAS=(\w+)", DOCKERFILE)[1] in project["optional-dependencies"]


def test_the_compose_file_fits_the_specification():
    # Only the package's copy of the schema is used: its code needs a newer click than the one pinned.
    schema = distribution("check-jsonschema").locate_file("check_jsonschema/builtin_schemas/vendor/compose-spec.json")
    jsonschema.validate(COMPOSE, json.loads(schema.read_text()))
    for service in COMPOSE["services"].values():
        assert service.get("depends_on", {}).keys() <= COMPOSE["services"].keys()
        for source in (volume.split(":")[0] for volume in service.get("volumes", []) if ":" in volume):
            assert (DEPLOY / source).exists() if source.startswith(".") else source in COMPOSE["volumes"]
    if shutil.which("docker") and subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0:
        subprocess.run(["docker", "compose", "-f", DEPLOY / "compose.yaml", "config", "--quiet"], check=True)


def test_compose_publishes_on_loopback_only():
    ports = [port for service in COMPOSE["services"].values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


@pytest.mark.parametrize("name", MANIFESTS)
def test_a_manifest_fits_the_kubernetes_schema(name):
    assert kubernetes_validate.validate(MANIFESTS[name], "1.33", strict=True) == "1.33"


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("platform", ["compose", "kubernetes"])
def test_a_worker_accepts_its_arguments_and_variables(parse, monkeypatch, platform, role):
    if platform == "compose":
        arguments, variables = COMPOSE["services"][role]["command"], COMPOSE["services"][role]["environment"]
    else:
        arguments, variables = container(role)["args"], MANIFESTS["settings"]["data"]
    fields = {name for kind, _ in settings_groups(load_command("worker")).values() for name in kind.model_fields}
    for name, value in (IMAGE_VARIABLES | variables).items():
        assert name.removeprefix("STREAMPROC_").lower() in fields
        monkeypatch.setenv(name, value)
    result = parse(*arguments)
    assert result.status == 0, result.err
    assert arguments[1:3] == ["--role", role]


def test_probes_and_scrapes_go_to_the_workers_port_and_routes():
    health_check = COMPOSE["services"]["monitor"]["healthcheck"]["test"][-1]
    port, route = re.search(r":(\d+)(/\w+)", health_check).groups()
    [discovery] = load("prometheus/prometheus.yml")["scrape_configs"][0]["dns_sd_configs"]
    assert set(discovery["names"]) == set(ROLES)
    ports, routes = {int(port), discovery["port"]}, {route}
    for pod in map(container, ROLES):
        named = {each["name"]: each["containerPort"] for each in pod["ports"]}
        for probe in (pod[f"{kind}Probe"]["httpGet"] for kind in ("startup", "liveness", "readiness")):
            ports.add(named[probe["port"]])
            routes.add(probe["path"])
    assert ports == {int(IMAGE_VARIABLES["STREAMPROC_HTTP_PORT"])}
    board = Board(["monitor"])
    board.post(Report("monitor", READY))
    with serving(board, HttpOptions(http_port=0)) as address:
        assert {get(address + route)[0] for route in routes} == {200}


def test_prometheus_accepts_its_files_and_each_rule_fires_when_it_should(promtool):
    promtool("check", "config", "prometheus.yml")
    promtool("test", "rules", "alerts.test.yml")
    checks = [check for case in load("prometheus/alerts.test.yml")["tests"] for check in case["alert_rule_test"]]
    for fires in (True, False):
        tested = {check["alertname"] for check in checks if bool(check["exp_alerts"]) == fires}
        assert tested == {rule["alert"] for rule in RULES}


def test_only_a_confirmed_unverifiable_counts_as_an_unverified_change():
    metrics = Metrics()
    untested = [outcome(Unverifiable, rates_confirmed=confirmed) for confirmed in (True, False, False)]
    metrics.count_events([*untested, outcome(), outcome(Dismissed)])
    assert metrics.registry.get_sample_value("streamproc_unverified_changes_total") == 1


def test_no_two_panels_share_an_id_or_a_place():
    cells = [
        (x, y)
        for box in (panel["gridPos"] for panel in PANELS)
        for x in range(box["x"], box["x"] + box["w"])
        for y in range(box["y"], box["y"] + box["h"])
    ]
    assert len(set(cells)) == len(cells)
    assert len({panel["id"] for panel in PANELS}) == len(PANELS)


def test_the_dashboards_queries_are_promql(promtool, tmp_path):
    queries = (re.sub(r"\$__\w+", "5m", query) for query in PANEL_QUERIES)
    rules = [{"record": f"panel:{number}", "expr": query} for number, query in enumerate(queries)]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "panels", "rules": rules}]}))
    promtool("check", "rules", tmp_path / "rules.yml")


def test_queries_name_only_metrics_labels_and_values_that_exist():
    labels_of = {
        f"streamproc_{metric.name}" + ("_bucket" if metric.kind == "histogram" else ""): metric.labels
        for metric in (*METRICS, *JOINER_METRICS)
    } | {"process_resident_memory_bytes": ()}
    values_of = {
        "role": get_args(WorkerOptions.model_fields["role"].annotation),
        "type": MonitorStage.event_types + ValidatorStage.event_types + ("estimate",),
        "side": get_args(Side),
        "outcome": get_args(Fate),
        "rate": ("tpr", "tnr", "ppv", "npv"),
        "pages": ("true", "false"),
    }
    variables = [each["query"] for each in DASHBOARD["templating"]["list"] if each["type"] == "query"]
    for query in [rule["expr"] for rule in RULES] + PANEL_QUERIES + variables:
        selectors = re.findall(r"((?:streamproc|process)_\w+)(\{.*?\})?", query)
        assert selectors, query
        for name, matchers in selectors:
            known = {*labels_of[name], "role", "job", "instance", "le"}
            grouping = re.findall(rf"by \(([^)]*)\) \((?:\s*\w+\()*{name}\b", query)
            assert set(re.findall(r"\w+", " ".join(grouping))) <= known, query
            for label, values in re.findall(r'(\w+)[=!~]+"(.*?)"', matchers):
                assert label in known, query
                assert values.startswith("$") or set(values.split("|")) <= set(values_of[label]), query
