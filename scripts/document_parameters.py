"""Writes docs/parameters.md from the parameters' declarations."""

from pathlib import Path
from typing import Literal, get_args, get_origin

import yaml
from pydantic.fields import FieldInfo

from sweep_slam.backends import BUILT_IN
from sweep_slam.pipeline.parameters import SharedParameters
from sweep_slam.ros.explorer.parameters import ExploreParameters, SimulatorParameters
from sweep_slam.ros.parameters.node_parameters import NodeParameters, OriginalTopicParameters
from sweep_slam.settings import declared

PAGE = Path(__file__).resolve().parents[1] / "docs" / "parameters.md"
HEAD = """\
# Parameters

<!-- Written by scripts/document_parameters.py. Change the declarations, then run it. -->

Each of these outranks those before it: the default, what a recording's format fixes, the profile
(`--robot`), the [preset](papers.md) (`--preset`), the file (`--config`), and `--set KEY=VALUE`.
An unknown key is an error that suggests
the nearest. `run.json` lists every value that a run used.

```yaml
map:
  resolution: 0.025
scan.timing: forward   # nested and dotted keys mix freely
```

`scan_2`, `scan_3` and `scan_4` take the keys of `scan`, for
[further lasers](pipeline.md#several-lasers).
One file may hold sections for several back ends, and for the [nodes](ros.md#parameters).
"""


def row(key: str, field: FieldInfo) -> str:
    """One line of a table."""
    default = list(field.default) if isinstance(field.default, tuple) else field.default
    shown = yaml.safe_dump([default], default_flow_style=True, width=200).strip()[1:-1]
    limits = [getattr(rule, "ge", getattr(rule, "le", None)) for rule in field.metadata]
    allowed = " to ".join(f"{limit:.10g}" for limit in limits if limit is not None)
    if get_origin(field.annotation) is Literal:
        allowed = ", ".join(f"`{choice}`" for choice in get_args(field.annotation))
    cells = [f"`{key}`", f"`{shown}`", field.json_schema_extra["unit"], allowed, field.description]
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |\n"


def page() -> str:
    """The whole text."""
    sections = {
        "Every back end": [f for f in declared(SharedParameters) if not f[0].startswith("scan_")]
    }
    for entry in BUILT_IN:
        sections[f"`{entry.name}`"] = [*declared(entry.parameter_class(), f"{entry.name}.")]
    sections["Nodes"] = [
        *declared(NodeParameters, "node."),
        *declared(OriginalTopicParameters, "node.original."),
        *declared(ExploreParameters, "node.explore."),
    ]
    sections["The `sweep_simulator` node"] = [*declared(SimulatorParameters)]
    header = "| Key | Default | Unit | Values | Meaning |\n|---|---|---|---|---|\n"
    tables = [
        f"\n## {title}\n\n{header}" + "".join(row(*field) for field in fields)
        for title, fields in sections.items()
    ]
    return HEAD + "".join(tables)


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
