"""Where each public corpus is published, at a fixed commit, and its files' SHA-256."""

from collections.abc import Callable, Mapping
from typing import NamedTuple


class Source(NamedTuple):
    """A download, and the files that it gives. Most are stored gzipped, as NAME.gz."""

    path: str  # owner/repository/commit/file
    checksums: Mapping[str, str]  # Of the download itself, or of members of a .zip or .tgz.
    # If the download lists documents: the path of each, from its id. They are joined in order.
    document: Callable[[str], str] | None = None


_NLTK = "nltk/nltk_data/5db857e6f7df11eabb5e5665836db9ec8df07e28/packages/corpora"
_ZUNDA = "jmizuno/zunda/5e69b3787486b0828291a6b40fae47b58afc380e/dic"
_MWE = "dkubo/legalNLP/55ac8848ff852dd506194f48c6afe9e062f0e3b1/MWE"
_TSUTSUJI = [
    (_ZUNDA, "ttjcore2seq", "19838251afcc3aff89e0f5c0983eec0d99ed961181cb27f88b733bc07caa5ce9"),
    (
        f"{_MWE}/result",
        "tsutsuji_dic_20161118.json",
        "2ddae68eb63cf2741754f4e6b2b73bc4ffa386ba3a1c1225ce475529d63d51a7",
    ),
    (
        f"{_MWE}/src/const",
        "const1.tsv",
        "299b7dc51cbb35f581471d86cfc0960571bc0d400b57621bb2f1cdef7c20a66e",
    ),
    (
        f"{_MWE}/src/const",
        "const2.tsv",
        "fb338492ebab3608ba50b516c5873f6a8f63e9b9593f644fb9198fce3ddf4f5c",
    ),
]
_GSD = "UniversalDependencies/UD_Japanese-GSD/7bc20119f476b552635e0640644e577b6fd3606b"
_GSD_CHECKSUMS = {
    "ja_gsd-ud-dev.conllu": "18d266e29336ef619787a928d89d20f2e64188be70d5b37829e3aadc5bb6b841",
    "ja_gsd-ud-test.conllu": "5f50ee6ed45c7ebda3787e593eaf5e9a225f25e53f6b4b32df778031862c843f",
}
_EWT = "UniversalDependencies/UD_English-EWT/15d613d8447b3478787d4c278730a1e48a945efb"
_EWT_CHECKSUMS = {
    "en_ewt-ud-train.conllu": "3fb78e2b55482c8ee00caa653af436c88c9e5bc9a73ce26e4ae3ddc79d2b7e7b",
    "en_ewt-ud-dev.conllu": "531a54ff90d6ab12201c5a50c3e78e6ddac4de69abc4bce5d275d3cd29efe2b6",
    "en_ewt-ud-test.conllu": "e266e515a0a7547657ed3d90d9ba46487d6bd251f27ad4269d4e8a427c8555cd",
}
_AMTTL = "adapt-sjtu/AMTTL/538258cdcc58dc66761e87db690658da5c0f498f"
_AMTTL_CHECKSUMS = {
    "pku_dev.txt": "a6243ac14d32ce64280e0c5124c5fdb548836de47112b8ac01054ad07a52e6ca",
    "forum_train.txt": "9819373963ea04d1d28844d5bc83b6b0332fad8b5f2e73092bcfc58dc6d6292a",
    "forum_dev.txt": "1a2eb461b98d2a9160baad7f76d003cc0917b998e8283bcffa52b71224dd9d17",
    "forum_test.txt": "aea1a8cf244cd565e94bd193a1eef7a10b16eeb0b6fbb6ed1d2fefbd55360dd6",
}
_GENIA_POS = "spyysalo/genia-pos/86441eae5d5cc11fdb457816c336ffe5ef194dcb"
_GENIA_POS_CHECKSUMS = {
    "GENIAtrain.pos": "863de9268f6effbdc626583d05dde423cd9e0b0158b664a1b1b9fde269f2c3a3",
    "GENIAtest.pos": "26cf5c2212ccc389139c4a83dd0acedda2ad4becdf649fed2fa5c8dd942efc8e",
}
_CROWD = "izhx/crowd-NER/50de5ca1073ed55214b29c0a945eeff52237f07d/data/small"
_CROWD_CHECKSUMS = {
    "answers.txt": "1097fd48daaa2ab44ca42db54eb348cfaa2a1e863f40e4dd07e410855ef27f98",
    "ground_truth.txt": "3630590bd8582024b260d9377999d32abea1d76368bbf3f6dee9b6720b02d831",
}
_KWDLC = "ku-nlp/KWDLC/c6ae49d29eca4e1134c6676d682adf5ed6a25f5a"
_KWDLC_CHECKSUMS = {
    "train": "8f5f2f199ca1190eef4729fdddfd2c9f702039777a66dd49aa54a0dd18716dbf",
    "dev": "5af57cae8357ea1b2994a60811c19fcca5d6f01113bfbce77268951c5a43d5d5",
    "test": "37a098b9124e0e060c0b43bd6b6a69f2a87d95c88c9d7f920999145a81a0ea4d",
}
_WAC = "ku-nlp/WikipediaAnnotatedCorpus/7d87af5ebb4ddb5aca5b6b99f00d66cfa239c570"
_WAC_CHECKSUMS = {
    "train": "353a7864ffbf3fbd49e1cfb6b149cbb57ac1eb160f3e240cd74955ce31326584",
    "dev": "8ccb612c43864c27d1c3577906e5d16c8b023c472daf1c5c3cf2204f10c312b2",
    "test": "3661e06ad2e0441f3ca5f70ae23fc340212536ab15ff7e53f9c54df4f78eafd9",
}
_CROSSNER = "zliucr/CrossNER/2e7ba2a7798c961e3f29fbc51252c5a8d40224bf/ner_data"
_CROSSNER_CHECKSUMS = {
    "ai/train.txt": "484217a660f52927bd5157507c22fc103b36306364329f62f80fc8acb897b187",
    "ai/dev.txt": "b47ffda6de5901a454a873feac1bebe782e54ce7edf9deb729cab3d769212eee",
    "ai/test.txt": "7595ad386e0a98067100fe47f86811b38867a236011fee97cfaa90f778c37bcf",
    "literature/train.txt": "0647e403a85040742c2f4041cf002146a81aa2e13adda19d0e82a8bcd493c18b",
    "literature/dev.txt": "99281a51943cf7e3c2a58b3dc45c0e5ab6d329624ebf2ba6b4801c428396162f",
    "literature/test.txt": "77267f8b3e8afe993865c64cfc605f65671f6a0ac9cba65de970f12180fed20e",
    "music/train.txt": "3774c38e0ebbeb4b98dbfae137071e4911e8764cdb7f247599009841f68d9fb5",
    "music/dev.txt": "e256f1949df52a61a3bb60095a0f41c1060843f1014b0f3d22d8371611b72e78",
    "music/test.txt": "c66e345f959ac65593f76c6b1bd8c6d75f2a6f0bc197389b2e6700d101fd094c",
    "politics/train.txt": "1d8be31abb58463349496fe21b13d70114cf015294a9ff9cce77af9b83e8aa84",
    "politics/dev.txt": "4f1f30eb832f4c5fe474f67ca45e875d863bddf0bbe432262d272ef13639fa8f",
    "politics/test.txt": "05cadc5e129d394f7f92b4a052cf4b6ea4c60878d32a833e500cf046c297455f",
    "science/train.txt": "8f6a26096cc7be6790b5790bf5f5b5c8928d8b73d4632e7d45dc8bffad0504ac",
    "science/dev.txt": "87ec141c7b41b3b52ec861737c4030d65c6e53954ed3d8106baca8603bbf8f24",
    "science/test.txt": "3616d59d4d2b9dbf4c1126f8d8ba47ff97886223c95f93649bfd527343e64ced",
}
_CONLL = "Yinghao-Li/CHMM-ALT/b6a5c90344531c9c335f0d4346cd9fb6d7f9642e/data_constr/CoNLL/data"
_CONLL_CHECKSUMS = {
    "train.txt": "213953b5522fb7924802d883e50f027b2c6ffb5d4d0e63368ed82909f9b60423",
    "test.txt": "dc4ac7f3d6d01a6bec59261814561da3b287b6b493b97d1f69c580b52ec1831b",
}
_CONLLPP = "ZihanWangKi/CrossWeigh/77d0c2dbf1a039211426f0fecb11daabba8e7bd1/data"
_CONLLPP_CHECKSUMS = {
    "conllpp_test.txt": "4eb3b5114787d0df24087e9c9dfc956abf4cfd5e201bc1056b48ff4f7b37c0e8"
}
_WRENCH = "Yinghao-Li/Sparse-CHMM/66c99985a1e94a2dce5f68bbab68d3183b830c6c/data"
_WRENCH_CHECKSUMS = {
    "BC5CDR/meta.json": "a34f1fec7b16c6347694445034d9b6183adc7886232d6ee6a985a0f9e287d4e5",
    "BC5CDR/train.json": "ba5eede0c891c6443892961272cc1a0dd48f8d6ed52c5de3f77d7948d0b5c3a7",
    "BC5CDR/test.json": "55f5d0cd6dc74413b9140285e0eb0ff9e6260d3c71eb87162129cf25d2dabfcb",
    "LaptopReview/meta.json": "4fe5c45ef333edaec7fdc00b073a5e8b719e3f5dc2f8efa30e40ae64688fd23f",
    "LaptopReview/train.json": "b061707d162795184782f778cd642438afe773b2518ba19e13e80c0932653f3d",
    "LaptopReview/test.json": "a614c9dda39ae9e0904ae6c4f346802097438df8d126503ac17d1304ef5497e6",
}
_DRUGS = "explosion/projects/504e1e428238a08fb038c04af04ea4b3b34756af/tutorials/ner_drugs/assets"
_DRUGS_CHECKSUMS = {
    "drugs_training.jsonl": "3925d31ffe1e474cf8a044a599ec490d9425a9a8ee9dc85c505f3e777ee1864a",
    "drugs_eval.jsonl": "9deaf5e63936953fa61034d6dc11dca2814b106253ce59faf613c28e9968a892",
}


def _files(folder: str, checksums: Mapping[str, str]) -> list[Source]:
    return [Source(f"{folder}/{name}", {name: sha}) for name, sha in checksums.items()]


def _knp(repository: str, lists: str, prefix: int, checksums: Mapping[str, str]) -> list[Source]:
    """A document's folder is the first `prefix` characters of its id."""
    return [
        Source(
            f"{repository}/{lists}/{part}.id",
            {f"{part}.knp": sha},
            lambda name: f"{repository}/knp/{name[:prefix]}/{name}.knp",
        )
        for part, sha in checksums.items()
    ]


CORPORA = {
    "genia-pos": _files(_GENIA_POS, _GENIA_POS_CHECKSUMS),
    "crowd-ner": [
        Source(f"{_CROWD}/{n}", {f"small-{n}": sha}) for n, sha in _CROWD_CHECKSUMS.items()
    ],
    "jfe": [
        Source(
            "pizzaboi/semlabeling/4b726a5b04d38ffc47b792a8d1d7bd4b71e94cc5/corpus/diff_files/dev_1627.diff",
            {"dev_1627.diff": "8276b4f7f49a6bac168c7a3cd4b7e3ef5a9978b798130ef04d329c78ad7c6a46"},
        )
    ],
    "tsutsuji": [Source(f"{at}/{name}", {name: sha}) for at, name, sha in _TSUTSUJI],
    "ud-gsd": _files(_GSD, _GSD_CHECKSUMS),
    "masc": [
        Source(
            f"{_NLTK}/masc_tagged.zip",
            {"masc_tagged.zip": "678a5141cf3381bedb1839c58a330507337be07c7c71603279c0ef5337032304"},
        )
    ],
    "tanaka": [
        Source(
            "odashi/small_parallel_enja/312408a11c5fbcbc09443bebb18121f7efdcd61e/train.ja",
            {"train.ja": "fc81a1434349ec98a449d7ae9cd2530057f689637684ecfed3501ea6a8a07ecc"},
        )
    ],
    "kwdlc": _knp(_KWDLC, "id/split_for_pas", 13, _KWDLC_CHECKSUMS),
    "wac": _knp(_WAC, "id", 8, _WAC_CHECKSUMS),
    "conll2000": [
        Source(
            f"{_NLTK}/conll2000.zip",
            {
                "train.txt": "82033cd7a72b209923a98007793e8f9de3abc1c8b79d646c50648eb949b87cea",
                "test.txt": "73b7b1e565fa75a1e22fe52ecdf41b6624d6f59dacb591d44252bf4d692b1628",
            },
        )
    ],
    "ud-ewt": _files(_EWT, _EWT_CHECKSUMS),
    "crossner": _files(_CROSSNER, _CROSSNER_CHECKSUMS),
    "conll2003": _files(_CONLL, _CONLL_CHECKSUMS) + _files(_CONLLPP, _CONLLPP_CHECKSUMS),
    "crowd-ner-full": _files(
        "thanhan/seqcrowd-acl17/2a8a86f9ab4121d16b5abe5437bc764d306b87ae",
        {"task1.zip": "bee337089cd5ee776f475b50aef7fd670155909c02d0cd360db602ec9e82e10d"},
    ),
    "wrench": _files(_WRENCH, _WRENCH_CHECKSUMS),
    "zh-medical": [
        Source(
            f"{_AMTTL}/{'data' if name == 'pku_dev.txt' else 'medical_data'}/{name}", {name: sha}
        )
        for name, sha in _AMTTL_CHECKSUMS.items()
    ],
    "prodigy-drugs": _files(_DRUGS, _DRUGS_CHECKSUMS),
    "genia-term": [
        Source(
            "amichay-doitch/crfpp/0657650154ad8ca14ca41d501ce784e99056d8a7/data/GENIAcorpus3.02.tgz",
            {
                "GENIAcorpus3.02.xml": (
                    "c6d6966ea48522e48aa4b268323934897d9336fab3942fb48134ac174d989c5e"
                )
            },
        )
    ],
}
