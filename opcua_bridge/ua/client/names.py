"""What to tell a user who has mistyped a name, from the names that the running bridge has."""

import difflib

from asyncua import Client, ua

from opcua_bridge.alarms.state import BRIDGE
from opcua_bridge.files.problems import suggestion
from opcua_bridge.nodeset.appearance import LINES
from opcua_bridge.site.model import Site
from opcua_bridge.ua.nodes.nodes import our_id, standard
from opcua_bridge.ua.stack.codec import build

_PER_BROWSE = 100


async def about_unknown(client: Client, site: Site, name: str, wanted: ua.NodeClass) -> str:
    kind = wanted.name.lower()
    known = await _names_under(client, _likeliest_owners(site, name), wanted)
    if member := next((each for each in known if each.startswith(f"{name}.")), None):
        return f"{name} is not a {kind}; name one of its own, such as {member}"
    owner, _, path = name.partition(".")
    spec = site.devices.get(owner)
    if spec and (not known or path in spec.model.variables or path in spec.model.methods):
        return f"The running bridge has no {name}; the site file has changed, so run `opcua-bridge reload`"
    return f"There is no {kind} '{name}'{suggestion(name, known)}"


def _likeliest_owners(site: Site, typed: str) -> list[str]:
    """Only a few, as a large site has millions of names."""
    parts = typed[:200].split(".")
    owner = ".".join(parts[:2]) if parts[0].lower() == LINES.lower() else parts[0]
    owners = [*site.devices, *(f"{LINES}.{line}" for line in site.lines), BRIDGE]
    return [owner] if owner in owners else difflib.get_close_matches(owner, owners, cutoff=0)


async def _names_under(client: Client, owners: list[str], wanted: ua.NodeClass) -> list[str]:
    names, waiting = [], list(owners)
    while waiting:
        asked, waiting = waiting[:_PER_BROWSE], waiting[_PER_BROWSE:]
        parameters = build(ua.BrowseParameters, NodesToBrowse=[_components(name) for name in asked])
        for result in await client.uaclient.browse(parameters):
            for child in result.References or ():
                if child.NodeClass == wanted:
                    names.append(str(child.NodeId.Identifier))
                elif child.NodeClass == ua.NodeClass.Object:
                    waiting.append(str(child.NodeId.Identifier))
    return names


def _components(name: str) -> ua.BrowseDescription:
    return build(
        ua.BrowseDescription,
        NodeId=our_id(name),
        ReferenceTypeId=standard(ua.ObjectIds.HasComponent),
        ResultMask=ua.BrowseResultMask.NodeClass,
    )
