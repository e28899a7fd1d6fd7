"""Writes scenario_sim/scenario.schema.json and docs/keys.md from the settings. A test fails when they differ."""

import json
from pathlib import Path

from pydantic.json_schema import GenerateJsonSchema

from scenario_sim.scenario.environment import Environment
from scenario_sim.scenario.presets import catalogue
from scenario_sim.scenario.settings import Scenario

TARGET = Path(__file__).parents[1] / "scenario_sim" / "scenario.schema.json"
KEYS = Path(__file__).parents[1] / "docs" / "keys.md"

BOUNDS = {"ge": "minimum", "le": "maximum", "gt": "exclusiveMinimum", "lt": "exclusiveMaximum"}


class ForToml(GenerateJsonSchema):
    def generate_inner(self, schema):
        # Pydantic leaves its own names on bounds that follow a validator.
        return {BOUNDS.get(key, key): value for key, value in super().generate_inner(schema).items()}

    def nullable_schema(self, schema):
        return self.generate_inner(schema["schema"])  # TOML has no null.

    def default_schema(self, schema):
        return {key: value for key, value in super().default_schema(schema).items() if value is not None}

    def field_title_should_be_set(self, schema):
        return False


def schema_text():
    schema = Scenario.model_json_schema(schema_generator=ForToml)
    environment = schema["$defs"]["Environment"]
    environment["required"] = ["preset"]
    for key, field in Environment.model_fields.items():
        entry = environment["properties"][key]
        entry.pop("default", None)  # The preset decides.
        if field.default is None:
            environment["properties"][key] = {"anyOf": [entry, {"const": False}]}
    environment["properties"]["preset"]["examples"] = list(catalogue())
    del schema["$defs"]["Streets"]["properties"]["graph"]
    return json.dumps({"$schema": ForToml.schema_dialect} | schema, indent=1, ensure_ascii=False) + "\n"


def _kind(entry):
    if "$ref" in entry:
        name = entry["$ref"].rpartition("/")[2]
        return f"[{name}](#{name.lower()})"
    if options := entry.get("anyOf") or entry.get("oneOf"):
        return " or ".join(dict.fromkeys(map(_kind, options)))
    if "enum" in entry or "const" in entry:
        return ", ".join(f"`{json.dumps(each)}`" for each in entry.get("enum", [entry.get("const")]))
    if entry.get("type") == "array" and isinstance(entry.get("items"), dict) and entry["items"]:
        return f"list of {_kind(entry['items'])}"
    return {"array": "list", "object": "table", "string": "text"}.get(entry.get("type"), entry.get("type", "any"))


def keys_text():
    schema = json.loads(schema_text())
    lines = [
        "# All keys",
        "",
        "This page is generated from the JSON Schema. [Scenario files](scenarios.md) is the guide.",
    ]
    for name, table in ({"Scenario": schema} | schema["$defs"]).items():
        lines += ["", f"## {name}", "", " ".join(table.get("description", "").split())]
        lines += ["", "| key | value | default | meaning |", "|---|---|---|---|"] if "properties" in table else []
        for key, entry in table.get("properties", {}).items():
            value = entry.get("default")
            text = f"{value:.4g}" if isinstance(value, float) else json.dumps(value)
            default = f"`{text}`" if "default" in entry else ""
            default = "required" if key in table.get("required", ()) else default
            meaning = entry.get("description") or entry.get("anyOf", [{}])[0].get("description", "")
            meaning = meaning or ("Chooses this kind of table." if "const" in entry else "")
            lines.append(f"| `{key}` | {_kind(entry)} | {default} | {' '.join(meaning.split())} |")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    KEYS.write_text(keys_text(), "utf-8")
    TARGET.write_text(schema_text(), "utf-8")
