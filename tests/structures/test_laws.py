"""The laws that every structure obeys, checked against the enumeration in `tests.oracle`.

To add a structure, add an `Adapter` to `STRUCTURES`. Compiling is most of the time here, so all
examples of a structure have one padded shape, and the laws share each compiled function.
"""

import copy
import functools
import itertools
from collections import Counter

import jax
import numpy as np
import pytest

from jstruct import InputError, brackets, chain, hmm, lattice, segments, tree
from tests import oracle

T, L, K = 5, 3, 7  # Positions, labels, and the k of `top_k`.
KINDS = "mild", "wide", "huge", "forbidden", "tied"
SPANS = [(0, 1), (0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (2, 3), (2, 5), (3, 4), (0, 3), (4, 5)]
SPANS += [(3, 5)]


class Adapter:
    """What the laws need to know of a structure.

    draw(rng, size, length)  `scores`, a dict of normal draws with NaN in the padding; and `given`,
                             any other input
    listing(example)         the oracle's listing
    call(verb, scores, given, *rest, **options)  calls the library, with `rest` after the scores
    """

    module = None
    main = "unary"  # The scores that are made huge, and by which the Hessian is taken.
    arguments = "unary", "transition"
    has_top_k = True
    has_loss = True  # And `viterbi` takes a cost.
    thousands_drawn = 20
    orders_ties = True  # Of tied paths, the lower at the first difference comes first.
    size = T

    def against(self, verb, scores, given, other, **options):
        """Calls a verb that takes `other` scores too."""
        return self.call(verb, scores, given, *(other[x] for x in self.arguments), **options)

    def shape(self, scores, given):
        """The shape of the marginals."""
        return scores[self.main].shape


class Chain(Adapter):
    module = chain

    def __init__(self, shared):
        self.shared = shared

    def draw(self, rng, size, length):
        unary, transition = rng.normal(size=(size, L)), rng.normal(size=(L, L))
        unary[length:] = np.nan
        if not self.shared:
            transition = rng.normal(size=(max(size - 1, 0), L, L))
            transition[max(length - 1, 0) :] = np.nan
        return {"unary": unary, "transition": transition}, None

    def listing(self, example):
        return oracle.chains(example.length, L, self.shared)

    def call(self, verb, scores, given, *rest, **options):
        return verb(scores["unary"], scores["transition"], *rest, **options)


class Lattice(Adapter):
    module = lattice

    def draw(self, rng, size, length):
        start, stop = np.array([span for span in SPANS if span[1] <= size]).reshape(-1, 2).T
        spans = lattice.build(start, stop, rng.integers(0, L, len(start)))
        unary = rng.normal(size=len(start))
        pairs = rng.normal(size=(len(start), spans.starting.shape[1]))
        unary[stop > length] = pairs[stop >= length] = np.nan
        return {"unary": unary, "transition": rng.normal(size=(L, L)), "pairs": pairs}, spans

    def listing(self, example, order=1):
        spans = list(zip(example.given.start, example.given.stop, strict=True))
        return oracle.lattice_paths(spans, example.given.label, example.length, order)

    def call(self, verb, scores, spans, *rest, **options):
        unary, transition, pairs = scores["unary"], scores["transition"], scores["pairs"]
        return verb(unary, transition, spans, *rest, pairs=pairs, **options)

    def against(self, verb, scores, spans, other, **options):
        return super().against(verb, scores, spans, other, other_pairs=other["pairs"], **options)


class Chart(Adapter):
    """Its labels are a chart, which the laws see row after row."""

    orders_ties = False

    def call(self, verb, scores, given, *rest, **options):
        shape = scores[self.main].shape[:2]
        if verb is self.module.score:
            rest = [rest[0].reshape(shape)]
        result = verb(*(scores[x] for x in self.arguments), *rest, **options)
        return jax.tree.map(
            lambda x: x.reshape(*x.shape[:-2], shape[0] * shape[1]) if x.dtype == np.int32 else x,
            result,
        )


class Segments(Chart):
    module, longest, labels = segments, 3, 2

    def draw(self, rng, size, length):
        unary = rng.normal(size=(size, self.longest, self.labels))
        if rng.random() < 0.4:  # Only one width is left, so some lengths have few paths or none.
            unary[:, np.arange(self.longest) != rng.integers(self.longest)] = -np.inf
        unary[np.add.outer(np.arange(size), np.arange(self.longest)) >= length] = np.nan
        return {"unary": unary, "transition": rng.normal(size=(self.labels,) * 2)}, None

    def listing(self, example):
        return oracle.segmentations(example.length, self.longest, self.labels)


class Brackets(Chart):
    module, main, arguments = brackets, "spans", ("spans",)
    size = 4  # Five positions have 7,168 bracketings, even with two labels.

    def draw(self, rng, size, length):
        spans = rng.normal(size=(size, size, 2))
        spans[np.tril_indices(size, -1)] = spans[:, length:] = np.nan
        return {"spans": spans}, None

    def listing(self, example):
        return oracle.bracketings(example.length, len(example.allowed), 2)


class Tree(Adapter):
    module, main, orders_ties = tree, "arcs", False
    arguments = ("arcs",)
    thousands_drawn = 3

    def __init__(self, projective):
        self.projective = self.has_top_k = projective

    def draw(self, rng, size, length):
        arcs = rng.normal(size=(size + 1, size + 1))
        if rng.random() < 0.25:  # A weak root makes a determinant cancel.
            arcs[0] -= 30
        if rng.random() < 0.2:  # Heads come last, so only the root can head the last word.
            arcs[1:][np.triu_indices(size, 1, size + 1)] = -np.inf
        arcs[length + 1 :] = arcs[:, length + 1 :] = arcs[:, 0] = np.nan
        return {"arcs": arcs}, None

    def listing(self, example):
        return oracle.trees(example.length, self.projective)

    def call(self, verb, scores, given, *rest, **options):
        return verb(scores["arcs"], *rest, projective=self.projective, **options)


class HMM(Adapter):
    module, main, has_loss = hmm, "emission", False

    def draw(self, rng, size, length):
        shapes = {"initial": L, "transition": (L, L), "emission": (L, 5)}
        scores = {name: rng.normal(size=shape) for name, shape in shapes.items()}
        symbols = rng.choice([-1, 0, 1, 2, 3, 5], size)  # Two are out of range.
        symbols[length:], scores["emission"][:, 4] = 4, np.nan
        return scores, symbols

    def listing(self, example):
        return oracle.hidden_states(example.given[: example.length], example.scores["emission"])

    def call(self, verb, scores, symbols, *rest, **options):
        return verb(hmm.Parameters(**scores), symbols, *rest, **options)

    def against(self, verb, scores, symbols, other, **options):
        return self.call(verb, scores, symbols, hmm.Parameters(**other), **options)

    def shape(self, scores, symbols):
        return len(symbols), L


STRUCTURES = {
    "chain": Chain(shared=True),
    "chain with a matrix per step": Chain(shared=False),
    "lattice": Lattice(),
    "projective tree": Tree(projective=True),
    "non-projective tree": Tree(projective=False),
    "hmm": HMM(),
    "segments": Segments(),
    "brackets": Brackets(),
}


class Example:
    """Seeds in a row cover every length, and one in four allows everything."""

    def __init__(self, structure, kind, seed, size=None):
        size = structure.size if size is None else size
        rng = np.random.default_rng([seed, KINDS.index(kind)])
        self.name, self.kind, self.length = f"{kind}, seed {seed}", kind, seed % (size + 1)
        self.scores, self.given = structure.draw(rng, size, self.length)
        for name, array in self.scores.items():
            self.scores[name] = of_kind(kind, array, rng, is_main=name == structure.main)
        shape = structure.shape(self.scores, self.given)
        self.allowed = rng.random(shape) < (0.8 if seed % 4 else 1)
        self.inputs = self.scores, self.given
        self.options = {"length": self.length, "allowed": self.allowed}
        self.listing = structure.listing(self)
        self.mask = np.float32(np.where(self.allowed, 0, -np.inf))
        self.truth, self.free = self.under(self.mask), self.under(np.zeros(shape))
        # A cost or evidence, with NaN on every part that no path has.
        self.potential = np.full(shape, np.nan, np.float32)
        for part in sorted({part for uses in self.listing.values() for part in uses.parts}):
            self.potential[part] = rng.integers(-2, 4)

    def under(self, potential):
        return oracle.Distribution(self.listing, self.scores, potential)

    def check(self, actual, expected, atol=5e-5):
        def close(actual, expected):
            actual = np.asarray(actual)
            assert actual.shape == np.shape(expected), self.name
            assert np.allclose(actual, expected, rtol=2e-6, atol=atol), self.name

        jax.tree.map(close, actual, expected)

    def check_score(self, actual, expected):
        """Huge terms can cancel in a score, and leave their rounding behind."""
        self.check(actual, expected, atol=5e-3 if self.kind == "huge" else 5e-5)


def of_kind(kind, scores, rng, is_main=False):
    if kind == "wide":  # Transitions fall on both sides of the limit of the chain's fast path.
        scores = scores * (60 if is_main else rng.choice([1, 9, 14, 60]))
    if kind == "huge" and is_main:
        scores = scores * 1e4
    if kind == "forbidden":
        scores = np.where(rng.random(scores.shape) < (0.2 if is_main else 0.4), -np.inf, scores)
    if kind == "tied":
        scores = scores.round()
    return np.float32(scores)


@functools.cache
def examples(structure):
    return [Example(structure, *each) for each in itertools.product(KINDS, range(24))]


def verb(structure, name):
    """The library's function, taking (scores, given, ...)."""
    return functools.partial(structure.call, getattr(structure.module, name))


def padded(path, width):
    return (*path, *[-1] * (width - len(path)))


def in_one_batch(function, structure, **options):
    """Each example with its own result, from one `vmap` that passes these of its attributes."""
    batch = [
        (x.inputs, {keyword: getattr(x, name) for keyword, name in options.items()})
        for x in examples(structure)
    ]
    inputs, keywords = jax.tree.map(lambda *each: np.stack(each), *batch)
    results, layout = jax.tree.flatten(jax.jit(jax.vmap(function))(*inputs, **keywords))
    rows = map(layout.unflatten, zip(*jax.device_get(results), strict=True))
    return zip(examples(structure), rows, strict=True)


def law(needs=None):
    """Runs a test on every structure, or on those whose adapter has the attribute `needs` set."""
    chosen = {name: x for name, x in STRUCTURES.items() if needs is None or getattr(x, needs)}
    return pytest.mark.parametrize("structure", chosen.values(), ids=chosen)


def check_best(structure, example, truth, paths, scores):
    """These are the oracle's best paths, distinct and in order; then rows of -1 that score -inf."""
    paths, ranked = list(map(tuple, paths.tolist())), truth.ranked()[: len(scores)]
    width, missing = len(paths[0]), len(scores) - len(ranked)
    expected = np.array([truth.scores[each] for each in ranked] + [-np.inf] * missing)
    example.check_score(scores, expected)
    assert paths[len(ranked) :] == [padded((), width)] * missing, example.name
    if structure.orders_ties and example.kind == "tied":  # Whole numbers add without rounding.
        assert paths[: len(ranked)] == [padded(each, width) for each in ranked], example.name
    else:
        valid = {padded(each, width): x for each, x in truth.scores.items()}
        attained = [valid.pop(path) for path in paths[: len(ranked)]]
        example.check(np.array(attained), expected[: len(ranked)])


@law()
def test_the_examples_have_every_length_and_ties_and_infeasible_ones(structure):
    feasible = [example for example in examples(structure) if example.truth.scores]
    assert {example.length for example in feasible} == set(range(structure.size + 1))
    assert any(example.free.scores and not example.truth.scores for example in examples(structure))
    assert any(not example.free.scores for example in examples(structure))
    scores = (list(example.truth.scores.values()) for example in feasible)
    assert any(each.count(max(each)) > 1 for each in scores)


@law()
def test_the_gradient_of_the_log_partition_is_the_expected_counts(structure):
    function = jax.value_and_grad(verb(structure, "log_partition"))
    results = in_one_batch(function, structure, length="length", allowed="allowed")
    for example, (value, gradient) in results:
        example.check(value, example.truth.log_partition)
        example.check(gradient, example.truth.counts())


@law()
def test_marginals_match_enumeration_and_are_exactly_zero_where_forbidden(structure):
    for example in examples(structure):
        marginals = np.asarray(verb(structure, "marginals")(*example.inputs, **example.options))
        example.check(marginals, example.truth.marginals())
        is_forbidden = ~example.allowed | np.isnan(example.potential)
        if structure.has_loss:  # Its main scores have the marginals' shape.
            is_forbidden |= np.isneginf(example.scores[structure.main])
        assert (marginals >= 0).all() and not marginals[is_forbidden].any(), example.name


@law()
def test_entropy_matches_enumeration(structure):
    for example in examples(structure):
        entropy = verb(structure, "entropy")(*example.inputs, **example.options)
        example.check(entropy, example.truth.entropy())


def another(structure, example, rng):
    """Other scores for the example, which forbid what it does, and at times a little more."""
    other = {}
    for name, array in example.scores.items():
        fresh = of_kind(example.kind, rng.normal(size=array.shape), rng, name == structure.main)
        rate = rng.choice([0, 0, 0.1])
        fresh = np.where(rng.random(array.shape) < rate, -np.inf, np.nan_to_num(fresh, neginf=0))
        other[name] = np.where(np.isfinite(array), np.float32(fresh), array)
    changed = copy.copy(example)
    changed.scores = other
    return other, oracle.Distribution(structure.listing(changed), other, example.mask)


@law()
def test_divergences_and_their_gradients_match_enumeration(structure):
    @jax.jit
    def results(other, scores, given, options):
        def divergence(name, scores, other):
            function = getattr(structure.module, name)
            return structure.against(function, scores, given, other, **options)

        kl = jax.value_and_grad(functools.partial(divergence, "kl"), (0, 1))
        return divergence("cross_entropy", scores, other), *kl(scores, other)

    rng, seen = np.random.default_rng(0), set()
    for example in examples(structure):
        p, (other, q) = example.truth, another(structure, example, rng)
        cross_entropy, kl, gradients = jax.device_get(
            results(other, *example.inputs, example.options)
        )
        expected = p.cross_entropy(q)
        atol = {"huge": 0.02, "wide": 2e-3}.get(example.kind, 5e-5)
        example.check((cross_entropy, kl), (expected, expected - p.entropy()), atol)
        assert kl >= 0 and all(np.isfinite(x).all() for x in jax.tree.leaves(gradients))
        if p.scores and expected < np.inf:
            example.check(gradients[1], jax.tree.map(np.subtract, q.counts(), p.counts()))
        else:
            assert not any(x.any() for x in jax.tree.leaves(gradients)), example.name
        example.check(results(example.scores, *example.inputs, example.options)[1], 0)
        seen.add((example.kind, expected == np.inf))
    assert len(seen) == 2 * len(KINDS)  # Among them, p has paths whose probability underflows.


@law()
def test_viterbi_finds_the_best_valid_path(structure):
    for example in examples(structure):
        path, score = jax.device_get(verb(structure, "viterbi")(*example.inputs, **example.options))
        check_best(structure, example, example.truth, path[None], score[None])


@law("has_loss")
def test_viterbi_adds_a_cost_to_the_scores(structure):
    for example in examples(structure):
        best = verb(structure, "viterbi")(
            *example.inputs, **example.options, cost=example.potential
        )
        path, score = jax.device_get(best)
        truth = example.under(example.mask + example.potential)
        check_best(structure, example, truth, path[None], score[None])


@law("has_top_k")
def test_top_k_is_distinct_and_sorted(structure):
    for example in examples(structure):
        best = verb(structure, "top_k")(*example.inputs, K, **example.options)
        check_best(structure, example, example.truth, *best)


@law()
def test_a_path_has_its_score_and_a_mask_of_it_alone_gives_the_same(structure):
    """Forbidden paths are among them."""
    rng = np.random.default_rng(0)
    width = max(map(len, examples(structure)[structure.size].listing))
    for example in examples(structure):
        listed = list(example.listing)
        for path in [*example.truth.ranked()[:K], listed[rng.integers(len(listed))]]:
            written = np.array(padded(path, width))
            score = verb(structure, "score")(*example.inputs, written, **example.options)
            example.check_score(score, example.truth.scores.get(path, -np.inf))
        alone = np.zeros_like(example.allowed)
        for part in example.listing[path].parts:
            alone[part] = True
        total = verb(structure, "log_partition")(
            *example.inputs, length=example.length, allowed=alone
        )
        example.check_score(total, example.free.scores.get(path, -np.inf))


@law()
def test_samples_follow_the_distribution(structure):
    @jax.jit
    def thousand(seed, scores, given, options):
        def one(key):
            sample = functools.partial(structure.module.sample, key)
            return structure.call(sample, scores, given, **options)

        return jax.vmap(one)(jax.random.split(jax.random.key(seed), 1000))

    usual = [x for x in examples(structure) if x.kind in ("mild", "forbidden")]
    varied = [x for x in usual if x.truth.entropy() > 1 and not x.allowed.all()]
    infeasible = next(x for x in usual if not x.truth.scores)
    for example in (varied[0], varied[-1], usual[0], infeasible):
        seeds = range(structure.thousands_drawn if example in varied else 1)
        drawn = np.concatenate([thousand(n, *example.inputs, example.options) for n in seeds])
        counts, marginals = Counter(map(tuple, drawn.tolist())), np.zeros(example.allowed.shape)
        for path, p in (example.truth.probabilities or {(): 1}).items():
            frequency = counts.pop(padded(path, drawn.shape[1]), 0) / len(drawn)
            assert abs(frequency - p) < (5 * np.sqrt(len(drawn) * p * (1 - p)) + 2) / len(drawn)
            for part in example.listing[path].parts if example.truth.scores else ():
                marginals[part] += frequency
        assert not counts, example.name
        example.check(marginals, example.truth.marginals(), atol=1.9 / np.sqrt(len(drawn)))


@law()
def test_a_batch_of_unequal_lengths_with_no_mask_equals_each_alone_with_a_full_one(structure):
    def results(*inputs, **options):
        return [verb(structure, name)(*inputs, **options) for name in ("log_partition", "viterbi")]

    for example, together in in_one_batch(results, structure, length="length"):
        full = np.ones_like(example.allowed)
        example.check(together, results(*example.inputs, length=example.length, allowed=full))


@law()
def test_other_lengths_and_masks_are_not_compiled_again(structure):
    first, *others = examples(structure)[: T + 1]
    for name in ("log_partition", "marginals", "viterbi"):
        verb(structure, name)(*first.inputs, **first.options)
        with jax.no_tracing():  # It raises an error if a jitted function is traced.
            for example in others:
                verb(structure, name)(*example.inputs, **example.options)


@law()
@pytest.mark.parametrize("size", [0, 1])
def test_arrays_of_no_or_one_position_need_no_keywords(structure, size):
    example = Example(structure, "mild", size, size)
    total, (path, score) = (
        verb(structure, x)(*example.inputs) for x in ("log_partition", "viterbi")
    )
    example.check(total, example.free.log_partition)
    assert path.tolist() == list(example.free.ranked()[0])
    example.check(score, max(example.free.scores.values()))


@law()
def test_the_hessian_is_the_covariance_of_the_counts(structure):
    function = jax.jit(jax.hessian(verb(structure, "log_partition")))
    for example in examples(structure):
        hessian = jax.device_get(function(*example.inputs, **example.options))
        for name, array in example.scores.items():
            block = hessian[name][name].reshape(array.size, array.size)
            example.check(block, example.truth.covariance(name))
        assert all(np.isfinite(block).all() for block in jax.tree.leaves(hessian)), example.name


def check_loss(example, annotated, loss):
    expected = example.free.log_partition - annotated.log_partition if annotated.scores else np.inf
    example.check(loss, expected, atol=0.02 if example.kind == "huge" else 1e-4)


@law("has_loss")
def test_the_loss_of_a_mask_is_that_of_evidence_of_zero_and_minus_infinity(structure):
    for example in examples(structure):
        loss = functools.partial(
            verb(structure, "marginal_loss"), *example.inputs, length=example.length
        )
        masked = float(loss(example.allowed))
        check_loss(example, example.truth, masked)
        assert masked >= 0
        if example.allowed.all() and example.free.scores:
            assert masked == 0
        assert float(loss(None, evidence=example.mask)) == masked


@law("has_loss")
def test_the_loss_with_evidence_and_its_first_and_second_derivatives(structure):
    main, rng, losses = structure.main, np.random.default_rng(0), []

    @jax.jit
    def along(direction, evidence, scores, given, allowed, length):
        """The loss and its gradients, and how they change as the main scores move."""

        def loss(scores, evidence):
            function = verb(structure, "marginal_loss")
            return function(scores, given, allowed, length=length, evidence=evidence)

        def with_gradients(array):
            return jax.value_and_grad(loss, (0, 1))(scores | {main: array}, evidence)

        return jax.jvp(with_gradients, (scores[main],), (direction,))

    for example in examples(structure):
        both, full = example.mask + example.potential, np.ones_like(example.allowed)
        free, annotated = example.free, example.under(both)
        direction = np.float32(rng.uniform(-1, 1, both.shape))
        gradient = jax.tree.map(np.subtract, free.counts(), annotated.counts())
        hessian = free.covariance(main) - annotated.covariance(main)
        # The constraints come as a mask beside the evidence, and then as -inf within it.
        for allowed, evidence in ((example.allowed, example.potential), (full, both)):
            results = along(direction, evidence, *example.inputs, allowed, example.length)
            (loss, gradients), (slope, (curvature, _)) = jax.device_get(results)
            check_loss(example, annotated, loss)
            example.check(gradients, (gradient, -annotated.marginals()))
            example.check(slope, np.sum(gradient[main] * direction))
            example.check(curvature[main].ravel(), hessian @ direction.ravel())
            losses.append(loss)
    assert min(losses) < -1  # Positive evidence makes the loss negative.


@law("has_loss")
def test_evidence_of_the_wrong_shape_or_type_is_refused(structure):
    example, loss = examples(structure)[structure.size], verb(structure, "marginal_loss")
    with pytest.raises(AssertionError, match="`evidence`"):
        loss(*example.inputs, None, evidence=example.mask[:1])
    with pytest.raises(InputError, match="pass a bool mask as `allowed`"):
        loss(*example.inputs, None, evidence=example.allowed)
