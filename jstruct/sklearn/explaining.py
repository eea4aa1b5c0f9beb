"""Letting `eli5.explain_weights` show the estimator, which has all the attributes that it reads.

eli5 chooses its explanation by class. It takes a second to import, so it is never imported here:
the class is registered when the user has imported it, whether before jstruct or after.
"""

import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType


def register(estimator: type) -> None:
    """Registers the class with eli5 now, or as soon as eli5 is imported."""
    if sys.modules.get("eli5") is not None:
        _register(sys.modules["eli5"], estimator)
    elif "eli5" not in sys.modules and importlib.util.find_spec("eli5") is not None:
        sys.meta_path.insert(0, _AfterImport(estimator))


class _AfterImport:
    """An import hook for eli5 alone, which removes itself once that is loaded."""

    def __init__(self, estimator: type) -> None:
        self._estimator, self._is_searching = estimator, False

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != "eli5" or self._is_searching:
            return None
        self._is_searching = True
        try:
            spec = importlib.util.find_spec(name)
        finally:
            self._is_searching = False
        if spec is not None and spec.loader is not None:
            self._loader, spec.loader = spec.loader, self  # type: ignore[assignment]
        return spec

    def create_module(self, spec: ModuleSpec) -> ModuleType | None:
        return self._loader.create_module(spec)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__ is not None
        module.__spec__.loader = module.__loader__ = self._loader
        self._loader.exec_module(module)
        if self in sys.meta_path:
            sys.meta_path.remove(self)
        _register(module, self._estimator)


def _register(eli5: ModuleType, estimator: type) -> None:
    def explain(crf: object, **options: object) -> object:
        try:
            from eli5.sklearn_crfsuite import explain_weights_sklearn_crfsuite
        except ModuleNotFoundError as error:
            error.add_note("eli5 needs it to explain any CRF: run pip install sklearn-crfsuite")
            raise
        return explain_weights_sklearn_crfsuite(crf, **options)

    # A user's own module may have the same name.
    if add := getattr(getattr(eli5, "explain_weights", None), "register", None):
        add(estimator, explain)
