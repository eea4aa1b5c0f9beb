"""Hierarchies, cost matrices and clusters give the same result however they were saved."""

import csv
import io
import warnings

import pytest

from jstruct import Hierarchy, InputError, JstructWarning
from jstruct.corpus.formats.dictionaries import cluster_files
from jstruct.evaluation import costs
from jstruct.features.lattices import rules
from jstruct.features.templates import catalogue

TREE = {"artist": "person", "child": "person", "café": "person"}
MATRIX = {"O": {"O": 0, "Café": 1.5}, "Café": {"O": 1200, "Café": 0}}
CLUSTERS = {"the": "1", "#": "2", '"': "2", ",": "13", "New York": "13"}
TABLES = {
    "hierarchy": (
        lambda path: Hierarchy.read(path, ["B-artist", "B-child"]).parents,
        [["parent", "child"], *([parent, child] for child, parent in TREE.items())],
        TREE,
    ),
    "costs": (costs.read_table, [["gold", "O", "Café"], ["O", 0, 1.5], ["Café", 1200, 0]], MATRIX),
    "clusters": (cluster_files.read, [["word", "cluster"], *map(list, CLUSTERS.items())], CLUSTERS),
}
# Each change to the rows, and what must be said about it.
CHANGES = {
    "none": (lambda rows: rows, None),
    "capitals": (lambda rows: [[x.upper() for x in rows[0]], *rows[1:]], None),
    "empty cells": (lambda rows: [[*row, ""] for row in [*rows, ["", ""]]], None),
    "title": (lambda rows: [["Our data"], [], *rows], "Our data"),
    "padded title": (lambda rows: [["Draft, May", ""], ["", ""], *rows], "Draft, May"),
    "two headers": (lambda rows: [["Details", "Values"], *rows], "Details Values"),
    "remarks": (lambda rows: [[*rows[0], "Notes"], rows[1], [*rows[2], "ok"], *rows[3:]], "Notes"),
}


def saved(rows, **dialect):
    csv.writer(stream := io.StringIO(), **dialect).writerows(rows)
    return stream.getvalue()


def read_with_warnings(read, path):
    with warnings.catch_warnings(record=True, action="always") as caught:
        return read(path), [str(each.message) for each in caught]


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("kind", TABLES)
def test_a_table_reads_the_same_however_it_is_saved(write, kind, change):
    (read, rows, expected), (changed, named) = TABLES[kind], CHANGES[change]
    for mark in "\t;,":
        for quoting in (csv.QUOTE_MINIMAL, csv.QUOTE_ALL):
            for opening in ("", f"sep={mark}\n", "# Exported on Monday\n"):
                content = opening + saved(changed(rows), delimiter=mark, quoting=quoting)
                found, said = read_with_warnings(read, write(content))
                assert found == expected, content
                assert [named in message for message in said] == ([True] if named else []), content


@pytest.mark.parametrize("kind", ["hierarchy", "clusters"])
def test_a_header_gives_the_order_of_the_columns(write, kind):
    read, rows, expected = TABLES[kind]
    assert read(write(saved(row[::-1] for row in rows))) == expected


@pytest.mark.parametrize("kind", ["hierarchy", "clusters"])
@pytest.mark.parametrize("top", [["Unsere Daten"], ["Wort", "Klasse"]])
def test_a_first_row_in_other_words_is_skipped_aloud(write, kind, top):
    read, rows, expected = TABLES[kind]
    with pytest.warns(JstructWarning, match=f"data.txt:1: skipped .*{top[0]}"):
        assert read(write(saved([top, *rows[1:]], delimiter="\t"))) == expected


def test_a_branch_is_not_taken_for_a_header(write):
    assert Hierarchy.read(write("superhero\ttoy\na\tb\n"), ["B-toy"]).parents["toy"] == "superhero"
    with pytest.raises(InputError, match="PERSON has no parent, and looks like person"):
        Hierarchy.read(write("PERSON\tARTIST\nperson\tathlete\n"), ["B-artist"])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('0\t"\t9\n10\t"hi"\t5\n11\t#\t2\n', {'"': "0", '"hi"': "10", "#": "11"}),
        ('# 1\n"hi" 2\n, 2\n', {"#": "1", '"hi"': "2", ",": "2"}),
        ("word 1\ncluster 2\n", {"word": "1", "cluster": "2"}),
        ("dog N\nran V\n7 3\n", {"dog": "N", "ran": "V", "7": "3"}),
        ("7 dog\n23 ran\n", {"dog": "7", "ran": "23"}),
        ("count,path,word\n2,10,cat\n9,0,the\n", {"the": "0", "cat": "10"}),
    ],
)
@pytest.mark.filterwarnings("error")
def test_any_word_can_be_in_a_cluster(write, content, expected):
    assert list(cluster_files.read(write(content)).items()) == list(expected.items())


def test_costs_may_have_decimal_commas(write):
    assert costs.read_table(write(";O;Cafe\u0301\nO;0;1,5\nCafé;1200;0\n")) == MATRIX


def test_labels_that_differ_by_case_keep_their_own_costs(write):
    expected = {"a": {"a": 0, "A": 1}, "A": {"a": 2, "A": 0}}
    assert costs.read_table(write("A a\na 1 0\nA 0 2\n")) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (";A;B\nA;0;1,200\nB;1;0\n", ":2: 1,200 could be 1200 or 1.2"),
        (";A;B\nA;0;1,5\nB;1.200;0\n", ":3: 1.200 could be 1200 or 1.2"),
        (",A,B,B\nA,0,1,2\nB,1,0,0\n", ":1: B has two columns"),
        (",A,B,C\nA,0,1,2\nB,1,0,2\n", ":2: C must have exactly one row"),
        ("A,B,gold\n0,1,A\n1,0,B\n", ":2: begin each row with its gold label"),
    ],
)
def test_a_doubtful_matrix_is_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        costs.read_table(write(content))


@pytest.mark.parametrize("read", [Hierarchy.read, costs.read_table, lambda x: catalogue.find(x, 1)])
def test_no_flag_is_advised_that_the_file_would_ignore(write, read):
    with pytest.raises(InputError, match=r"data\.txt:1: .*--encoding$"):
        read(write(b"a\0b"))


def test_an_empty_file_of_rules_is_announced(write):
    with pytest.warns(JstructWarning, match="has no rules"):
        rules.find(write("# nothing\n"))
    with pytest.raises(InputError, match=r"data\.txt:2: .* needs label"):
        rules.find(write("\n[[ pattern ]]\n"))


def test_a_first_row_that_only_begins_like_excels_separator_is_kept(write):
    assert cluster_files.read(write("sep=x\t1\ndog\t2\n")) == {"sep=x": "1", "dog": "2"}


def test_quotes_hold_a_cell_together_between_spaces(write):
    tree = Hierarchy.read(write('place  "big ""old"" city"\n"place" town\n'))
    assert tree.parents == {'big "old" city': "place", "town": "place"}
