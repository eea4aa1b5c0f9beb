"""The settings of analysers and pipelines, which train several models in a row."""

from pathlib import Path
from typing import Any

from jstruct.config.fields import group, setting
from jstruct.config.settings import SCORERS, TEXT, Resumable
from jstruct.errors import InputError


def _names(given: Any) -> tuple[str, ...]:
    """A list of names, or names between commas."""
    names = given.split(",") if isinstance(given, str) else given
    if not isinstance(names, list | tuple) or not all(isinstance(x, str) for x in names):
        raise InputError(f"tags must be a list of names, not {given!r}")
    return tuple(dict.fromkeys(name.strip().lower() for name in names if name.strip()))


@group
class StagedSettings(Resumable):
    """In all else, each stage has its usual settings."""

    inputs = ("dev", "dictionary", "encoder", *TEXT)

    max_iterations: int | None = setting(
        None,
        int,
        "The most iterations or epochs of each stage",
        otherwise="its usual number",
        least=1,
    )
    seed: int = setting(0, int, "The random seed", least=0, most=2**31 - 1)
    devices: int | None = setting(
        None,
        int,
        "The most CPU cores or accelerators to use",
        otherwise="all, and up to 16 cores",
        least=1,
    )
    bundle: bool | None = setting(
        None, bool, "Put the whole encoder into the model file, not just its name", passing=True
    )

    def for_part(self, name: str) -> dict[str, Any]:
        """The keywords of `train` for one stage, which has a checkpoint folder of its own."""
        keywords: dict[str, Any] = {x: getattr(self, x) for x in ("max_iterations", "devices")}
        keywords = {name: x for name, x in keywords.items() if x is not None} | {"seed": self.seed}
        if self.checkpoint:
            keywords |= self.for_stage() | {"checkpoint": Path(self.checkpoint, name)}
        return keywords


@group
class MorphSettings(StagedSettings):
    tags: tuple[str, ...] | None = setting(
        None,
        str,
        "The tags to learn. MeCab and KNP have pos, conjugation, form, lemma and reading; CoNLL-U "
        "has upos, xpos, feats and lemma",
        form="NAME,...",
        otherwise="the first; all that word/TAG lines have",
        parse=_names,
    )


@group
class PipelineSettings(StagedSettings):
    scorer: str | None = setting(
        None,
        str,
        "What scores the parser's arcs: linear, a template's features; biaffine, a slower and "
        "more accurate network; or both",
        otherwise="by the corpus's size",
        choices=SCORERS,
    )
    projective: bool | None = setting(
        None,
        bool,
        "Whether to forbid arcs that cross",
        otherwise="on if they cross in under a tenth of the trees",
    )
