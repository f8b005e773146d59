"""Parse JSON and XML files into nested dicts and lists."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import IO, Any
from xml.etree.ElementTree import ParseError

from defusedxml import DefusedXmlException  # type: ignore[import-untyped]
from defusedxml.ElementTree import iterparse  # type: ignore[import-untyped]

from paces_env import limits
from paces_env.errors import InputError
from paces_env.readers.formats.members import Member
from paces_env.readers.formats.text import open_text

Record = dict[str, Any]
_MAX_DEPTH = 50


def tree_of(member: Member, is_xml: bool) -> Any:
    """Parse an XML, JSON or JSON Lines file into nested dicts and lists."""
    kind, most_bytes = ("XML", limits.MAX_XML_BYTES) if is_xml else ("JSON", limits.MAX_JSON_BYTES)
    limits.check_size(f"{member.path}: size in bytes", member.size_bytes, most_bytes, "Download fewer days.")
    with open_text(member) as file:
        try:
            if is_xml:
                return _xml(file)
            lines = re.split(r"(?<=\})\s*\n(?=\{)", file.read())
            return [json.loads(line) for line in lines] if len(lines) > 1 else json.loads(lines[0])
        except DefusedXmlException:
            raise InputError(f"{member.path}: declares XML entities, which are never read. Remove them.") from None
        except (ParseError, ValueError, RecursionError) as error:
            raise InputError(f"{member.path}: is not valid {kind} ({error}). Download it again.") from None


def _xml(file: IO[str]) -> Record:
    """Parse XML into nested dicts.

    An element becomes its text, or a dict of its attributes and children by name, with repeated children in a list.
    """
    holders: list[dict[str, list[Any]]] = [defaultdict(list)]
    for event, element in iterparse(file, events=("start", "end")):
        if len(holders) > _MAX_DEPTH:
            raise ValueError(f"nested over {_MAX_DEPTH} deep")
        if event == "start":
            holders.append(defaultdict(list, {key.rpartition("}")[2]: [value] for key, value in element.items()}))
            continue
        name = element.tag.rpartition("}")[2]
        text = (element.text or "").strip()
        own = {key: values if len(values) > 1 else values[0] for key, values in holders.pop().items()}
        holders[-1][name].append(own | {name: text} if own and text else own or text)
        element.clear()
    return {name: values[0] for name, values in holders[0].items()}


def below(node: Any, name: str) -> Iterator[Any]:
    """Yield every value stored under the key `name` in nested dicts and lists, at any depth, in document order."""
    for key, value in node.items() if isinstance(node, dict) else enumerate(node if isinstance(node, list) else ()):
        if key == name:
            yield from value if isinstance(value, list) else [value]
        else:
            yield from below(value, name)


def leaves(record: Any, trail: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield each scalar value in nested dicts, together with the path of keys that leads to it. Lists are skipped."""
    for key, value in record.items() if isinstance(record, dict) else ():
        if isinstance(value, dict):
            yield from leaves(value, (*trail, key))
        elif not isinstance(value, list):
            yield (*trail, key), value
