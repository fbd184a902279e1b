"""The shipped schemas, as users get them and closed against anything that they do not declare."""

import json
from functools import cache

from jsonschema import Draft202012Validator

from tests.support.processes import ROOT

SCHEMAS = {
    path.name.partition(".")[0]: json.loads(path.read_text())
    for path in (ROOT / "config" / "schemas").glob("*.schema.json")
}


def schema_name(topic):
    """None for a topic that carries no JSON of ours."""
    match topic.split("/"):
        case ["t90", _, "channel", _, "state"]:
            return "reading"
        case ["t90", _, "status"] | ["t90", _, "channel", _, "line"] | ["homeassistant", *_]:
            return None
        case ["t90", _, "channel", _, name] | ["t90", _, name, _, "state"] | ["t90", _, name]:
            return name
    raise AssertionError(f"{topic} is no known topic")


@cache
def closed(name):
    return Draft202012Validator(_close(SCHEMAS[name]))


def _close(node):
    if isinstance(node, list):
        return [_close(each) for each in node]
    if not isinstance(node, dict):
        return node
    node = {key: _close(value) for key, value in node.items()}
    if "required" in node:
        node["additionalProperties"] = False
    if "examples" in node:
        node["enum"] = [*node["examples"], None]
    return node
