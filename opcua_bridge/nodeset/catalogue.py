"""Finds models by name: a site's own folders first, then the built-in nodesets."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

from opcua_bridge.files.checker import Checker
from opcua_bridge.files.problems import InputError, Place, suggestion
from opcua_bridge.files.text import read_text
from opcua_bridge.files.yaml_tree import parse_yaml
from opcua_bridge.nodeset.load import BUILT_IN, load_model
from opcua_bridge.nodeset.model import Model


def built_in_names() -> list[str]:
    return sorted(path.stem for path in BUILT_IN.glob("*.yaml"))


@cache
def built_in_model(name: str) -> Model:
    return load_model(BUILT_IN / f"{name}.yaml")


class Catalogue:
    def __init__(self, folders: Iterable[Path] = ()) -> None:
        """Loads every nodeset in the folders. Their mistakes are gathered in `checker`."""
        self.checker = Checker()
        self._own: dict[str, Model | None] = {}
        self._files: dict[str, Path] = {}
        for folder in folders:
            try:
                paths = sorted(folder.iterdir())
            except OSError as error:
                self.checker.report(Place(str(folder)), f"cannot be read: {error.strerror}")
                continue
            for path in paths:
                # Editors and file managers leave hidden companions, such as `._oven.yaml`.
                if path.suffix.lower() in (".yaml", ".yml") and not path.name.startswith((".", "~")):
                    self._add(path)

    def _add(self, path: Path) -> None:
        name, model = path.stem.lower(), None
        try:
            # Beside nodesets may lie parts, site files, backups, and a file that the shell is about to fill.
            if not (text := read_text(path)).strip():
                return
            tree = parse_yaml(text, str(path))
            if "model" not in map(str.lower, tree) or {"settings", "time"} <= tree.keys():
                return
            name = str(tree.get("model", name)).strip().lower()
            if name in self._files:
                self.checker.report(tree.at("model"), f"the model '{name}' is also in {self._files[name]}")
            model = load_model(path, tree)
        except InputError as error:
            self.checker.problems.update(error.problems)
        self._own[name], self._files[name] = model, path

    def names(self) -> list[str]:
        return sorted({*self._own, *built_in_names()})

    def is_own(self, name: str) -> bool:
        return name in self._own

    def find(self, name: str) -> Model | None:
        """None if its nodeset has mistakes; ValueError if there is no such model."""
        if name.lower() in self._own:
            return self._own[name.lower()]
        if name.lower() not in built_in_names():
            raise ValueError(f"'{name}' is not known{suggestion(name, self.names())}")
        return built_in_model(name.lower())
