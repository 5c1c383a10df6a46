"""`opcua-bridge archive`: all that a new machine needs, in one file."""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from opcua_bridge.cli.messages import say
from opcua_bridge.cli.options import SiteFile
from opcua_bridge.cli.output import whole_file
from opcua_bridge.files.private import private_folder
from opcua_bridge.service.archive import NOTE, write_archive
from opcua_bridge.site.load import load_site


def archive(
    site: SiteFile,
    file: Annotated[Path, typer.Argument(metavar="FILE", readable=False, help="The zip file to write.")],
) -> None:
    """Put the site file, its own nodesets and its state in one private zip. The bridge may be running."""
    loaded = load_site(site)
    with whole_file(file, site, private=True) as opened:
        # Beside the archive, since the system's temporary folder may be too small for the history.
        beside = file.resolve().parent if file.is_file() or not file.exists() else None
        with tempfile.TemporaryDirectory(prefix=".archive-", dir=beside) as scratch:
            private_folder(Path(scratch))
            count = write_archive(loaded, opened, Path(scratch), leave_out=file)
    say(f"{file} holds {count} files, keys among them. {NOTE} in it gives the way back.")
