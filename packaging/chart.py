"""Lints, renders and packages the chart with Helm's library, which needs no `helm` program."""

import argparse
import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

import helm_python as helm

CHART = Path(__file__).with_name("chart")
KUBERNETES = "v1.33.0"


def lint(version: str) -> None:
    report = helm.lint(CHART, strict=True, kube_version=KUBERNETES)
    if report["errors"]:
        sys.exit("\n".join(report["errors"]))
    with helm.Chart.load(CHART) as chart:
        if {chart.version, chart.metadata["appVersion"]} != {version}:
            sys.exit(f"Set version and appVersion in {CHART}/Chart.yaml to {version}.")


def render(release: str, namespace: str, values: str) -> None:
    with helm.Chart.load(CHART) as chart:
        files = chart.render(json.loads(values), name=release, namespace=namespace)
    for path, text in sorted(files.items()):
        if path.endswith(".yaml"):
            print(f"---\n{text}")


def package(folder: str, repository: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(CHART, Path(scratch, "chart"))
        values = copy / "values.yaml"
        line = f"  repository: {json.dumps(repository)}"
        text = re.sub(r"(?m)^  repository: .*", lambda _: line, values.read_text())
        values.write_text(text)
        print(helm.package(copy, destination=folder))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    for action, parameters in [
        (lint, ["version"]),
        (render, ["release", "namespace", "values"]),
        (package, ["folder", "repository"]),
    ]:
        command = commands.add_parser(action.__name__)
        command.set_defaults(action=action)
        for parameter in parameters:
            command.add_argument(parameter)
    arguments = vars(parser.parse_args())
    try:
        arguments.pop("action")(**arguments)
    except helm.HelmError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
