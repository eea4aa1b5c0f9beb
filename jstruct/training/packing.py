"""From a task's corpus to the `Problem`s that a trainer visits."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jax.sharding import Mesh

from jstruct.arrays import Floats, Indices
from jstruct.features import batching
from jstruct.learning import devices, steps, threads
from jstruct.learning.problem import Block, Problem
from jstruct.scorers.pretrained import progress
from jstruct.training.featuriser import Featuriser, Packed, Parts
from jstruct.training.shard_cache import ShardCache
from jstruct.training.shards import Corpus
from jstruct.training.task import Task


class Problems(NamedTuple):
    shards: Sequence[Problem]  # On their devices.
    example_weights: Floats  # What the blocks' example numbers point to.
    batches: int  # How many steps of a pass have examples.
    summary: dict[str, int]  # See `Parts.summary`.


def pack(task: Task[Any, Any], featuriser: Featuriser[Any], mesh: Mesh | None) -> Problems:
    corpus = task.training_corpus()
    if corpus.is_whole:
        parts = task.parts(corpus.sample)
        workers = task.threads(int(parts.sizes.sum())) if mesh is None else devices.count(mesh)
        problem = pack_whole(task, featuriser, parts, workers)
        if mesh is None:
            problem = threads.divided(problem, workers)
        packed = Problems(
            [devices.place(problem, mesh)],
            np.array([example.weight for example in corpus.sample], np.float32),
            sum(len(group.example) for group in problem.groups) // devices.count(mesh),
            dict(parts.summary()),
        )
    else:
        packed = _pack_shards(task, featuriser, corpus, mesh)
    featuriser.finish(corpus.sharding)
    return packed


def pack_whole(
    task: Task[Any, Any],
    featuriser: Featuriser[Any],
    parts: Parts,
    num_devices: int,
    groups: Indices | None = None,
) -> Problem:
    """A corpus in memory. Examples of one of the `groups` share blocks, as far as they can."""
    featuriser.fit(parts)
    plan, rng = task.plan(parts.sizes, num_devices), np.random.default_rng(task.settings.seed)
    if groups is not None and plan.shapes == "common":  # A sweep compiles once for many cells.
        plan = plan._replace(shapes="tight")
    classes = batching.batch(parts.sizes, plan, num_devices, rng, groups)
    packed = Packed(plan, len(parts.sizes), 1, num_devices)
    stacks = _stacks(featuriser, parts, classes, packed, np.arange(len(parts.sizes) + 1))
    problem = _problem(task, featuriser, stacks, skips_blocks=plan.shapes in ("rounded", "growing"))
    effort = "least" if plan.shapes == "common" else task.effort(int(parts.sizes.sum()))
    return replace(problem, effort=effort)


def _pack_shards(
    task: Task[Any, Any], featuriser: Featuriser[Any], corpus: Corpus[Any], mesh: Mesh | None
) -> Problems:
    sharding, own_devices = corpus.sharding, devices.own_count(mesh)
    sizes, weights, summary = list[Indices](), {0.0}, Counter[str]()

    def first_pass() -> Iterator[Parts]:
        shards = corpus.shards()
        if featuriser.vectors is not None:
            shards = progress.counted(shards, itertools.chain.from_iterable(corpus.shards()))
        for examples in shards:
            parts = task.parts(examples)
            sizes.append(parts.sizes)
            weights.update(example.weight for example in examples)
            summary.update(parts.summary())
            yield parts

    featuriser.fit_shards(first_pass(), sharding)
    steps.release_memory()
    all_sizes = [each for own in sharding.gather(sizes) for each in own]
    lengths, shards = np.concatenate(all_sizes), len(all_sizes)
    plan = task.plan(lengths, devices.count(mesh)).for_shards(lengths, shards * own_devices)
    packed = Packed(plan, len(lengths), shards, devices.count(mesh))
    # Examples are numbered by their weight, so that the list does not grow. 0 is padding.
    distinct = np.array(sorted(set[float]().union(*sharding.gather(weights))))
    used: set[tuple[int, int, int]] = set()  # The shard, size class and step of each batch.

    def second_pass() -> Iterator[tuple[Block, ...]]:
        rng = np.random.default_rng(task.settings.seed)
        for number, examples in enumerate(corpus.shards()):
            parts = task.parts(examples)
            classes = batching.batch(parts.sizes, plan, own_devices, rng, keep_empty=True)
            numbers = np.searchsorted(distinct, [*(example.weight for example in examples), 0])
            stacks = _stacks(featuriser, parts, classes, packed, numbers)
            for size_class, stack in enumerate(stacks):
                blocks = np.flatnonzero(stack.example.reshape(len(stack.example), -1).any(1))
                used.update((number, size_class, b // own_devices) for b in blocks.tolist())
            yield stacks

    cache = ShardCache(
        second_pass(), sharding, mesh, task.settings, lambda groups: replace(common, groups=groups)
    )
    batches = len(set[Any]().union(*sharding.gather(used)))
    common = replace(_problem(task, featuriser, (), skips_blocks=True), batches=np.int32(batches))
    common = replace(devices.put(common, mesh), mesh=mesh, effort=task.effort(int(lengths.sum())))
    return Problems(
        cache if task.settings.stream else list(cache),
        distinct.astype(np.float32),
        batches,
        sharding.total([summary]),
    )


def _stacks(
    featuriser: Featuriser[Any],
    parts: Parts,
    classes: Sequence[batching.Batches],
    packed: Packed,
    numbers: Indices,
) -> tuple[Block, ...]:
    """`numbers` has each example's place among the example weights, and last that of padding."""
    # The longest come first, so that an epoch ends with the usual examples.
    stacks = [parts.blocks(each) for each in classes[::-1]]
    return tuple(
        Block(inputs, numbers.astype(np.int32)[blocks.example], blocks.annotation)
        for inputs, blocks in zip(featuriser.inputs(parts, stacks, packed), stacks, strict=True)
    )


def _problem(
    task: Task[Any, Any], featuriser: Featuriser[Any], groups: tuple[Block, ...], skips_blocks: bool
) -> Problem:
    structure, handicap = task.structure(featuriser), task.handicap()
    return Problem(
        structure, featuriser.scorer, groups, skips_blocks=skips_blocks, handicap=handicap
    )
