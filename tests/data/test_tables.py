import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import spncn_brian as sp
from spncn_brian import machine
from spncn_brian.data.options import ReadOptions
from spncn_brian.data.spikes.spike_files import contains_spikes
from spncn_brian.data.table_samples import read_table
from spncn_brian.data.tables import reader

CLEAN = "a,b,label\n0.5,1,cat\n0.25,2,dog\n0.75,3,cat\n1.5,4,dog\n"
X, Y = [[0.5, 1], [0.25, 2], [0.75, 3], [1.5, 4]], ["cat", "dog", "cat", "dog"]


@pytest.fixture
def read(tmp_path):
    def read(content, label=None):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        table = read_table(tmp_path / "t.csv", ReadOptions(label))
        x, y = table.x, table.y
        return x.tolist(), None if y is None else y.tolist()

    return read


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "german": CLEAN.replace(",", ";").replace(".", ","),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "spaces": CLEAN.replace(",", "   "),
    "spaces, decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "empty rows": "\n,,\n" + CLEAN.replace("\n0.7", "\n\n,,\n0.7") + "\n\n",
    "title": "My pets, 2026\n\n" + CLEAN,
    "padded title": "My pets,,\n" + CLEAN,
    "trailing commas": CLEAN.replace("\n", ",\n"),
    "quoted": '"a","b"," Label"\n'
    + "".join(f'"{a}", "{b}","{y}"\n' for (a, b), y in zip(X, Y, strict=True)),
    "gzip": gzip.compress(CLEAN.encode()),
    "no header": CLEAN.partition("\n")[2],
    "savetxt": "# " + CLEAN,
    "pandas index": pd.DataFrame(X).assign(TARGET=Y).to_csv(),
    "id": pd.DataFrame(X, pd.Index(list("wxyz"), name="Sample ID"), ["a", "b"])
    .assign(y=Y)
    .to_csv(),
    "R": "a b class\n" + "".join(f"r{b} {a} {b} {y}\n" for (a, b), y in zip(X, Y, strict=True)),
    "units": CLEAN.replace("label\n", "label\nkg,cm,\n"),
    "title of a time": "Time course, mouse 3\nClass:,3B,\n" + CLEAN,
    "spaces after quotes": CLEAN.replace("0.5,", '"0.5" ,').replace("dog", '"dog" '),
    "shifted": ",,,\n" + "".join(f",{line}\n" for line in CLEAN.split()),
    "joined": CLEAN.replace("\n0.7", "\na,b,label\n0.7"),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_file_as_people_save_it_gives_the_clean_result(name, read):
    assert read(SAVED[name]) == (X, Y)


@pytest.mark.parametrize("word", ["€", "µ", "ÄÖÜ", "coding: cp1252 é"])
@pytest.mark.parametrize("rows", [0, 20_000])
def test_an_accent_is_read_however_late_it_comes(word, rows, read):
    text = CLEAN + "0.5,1,cat\n" * rows + f"2.5,5,{word}\n"
    assert read(text)[1][-1] == read(text.encode("utf-16"))[1][-1] == word
    with pytest.warns(sp.SpncnWarning, match="Windows-1252"):
        assert read(text.encode("cp1252"))[1][-1] == word


def test_a_legacy_code_page_is_read_and_named(read):
    with pytest.warns(sp.SpncnWarning, match="Windows-1252"):
        assert read(CLEAN.replace("cat", "bär").encode("cp1252")) == (X, ["bär", "dog"] * 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("0.75", "NaN"), r"row 4, column 1 \(a\): 'NaN' is not a number"),
        (CLEAN.replace(",2,", ",,"), r"row 3, column 2 \(b\): the cell is empty"),
        (CLEAN.replace("0.5,1,", "0.5,x,"), r"row 2, column 2 \(b\): 'x'"),
        (CLEAN.replace("2,dog", "2"), "row 3, column 3: the row has 2 cell"),
        (CLEAN.replace("1,cat", "1"), "row 2, column 3: the row has 2 cell"),
        (CLEAN.replace("0.5,1,cat", "0.5,1,cat,7"), "row 2, column 4: the row has 4 cell"),
        (CLEAN.replace("2,dog", "2,"), r"row 3, column 3 \(label\): the label is missing"),
        (CLEAN.replace("label", "pet"), r"column 3 \(pet\).*--label"),
        (CLEAN + "Total,10,\n", "row 6: 'Total' is not a sample"),
        ('a,label\n"1,234",x\n"2,500",y\n', "group thousands"),
        ("1,0.5,0\n0,0.7,1\n1,0.1,1\n0,0.2,0\n", "labels cannot be told.*--label"),
        ("a,b,label\n#DIV/0!,1,x\n2,3,y\n4,5,x\n6,7,y\n", "row 2, column 1.*#DIV/0!"),
        (CLEAN.replace("0.5,1,cat", "oops,bad,cat"), "row 2, column 1.*'oops' is not a number"),
        (CLEAN.replace("0.5,1,cat", ",,cat"), "row 2, column 1.*the cell is empty"),
        (CLEAN.replace("2,dog", '2,"dog'), "row 3: .*check its quotes"),
        (CLEAN.replace("cat", '"cat'), "row 2: .*check its quotes"),
        ("a,b,label\n1,12 kg,x\n2,9 kg,y\n", r"row 2, column 2 \(b\).*unit in the header"),
        *(
            (f"a,b,label\n7,2,x\n2,{cell},y\n3,{cell},x\n4,5,y\n5,{cell},x\n", "not a plain number")
            for cell in ("(3)", "3-", "<0.5")
        ),
        ("", "is empty"),
        ("a,b\nc,d\n", "no columns of numbers"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\xff\xfe", "not a text file"),
    ],
)
def test_a_fault_is_reported_with_its_place(text, message, read):
    with pytest.raises(sp.InputError, match=message):
        read(text)


def test_grouped_thousands_a_column_of_notes_and_unicode_forms(read):
    for text in (
        "a\tlabel\n1,629.5\t0\n2.5\t1\n",
        "a;label\n1.629,5;0\n2,5;1\n",
        "a;y\n1 629,5;0\n2,5;1\n",
    ):
        assert read(text) == ([[1629.5], [2.5]], [0, 1])
    with pytest.warns(sp.SpncnWarning, match="'notes' has no numbers"):
        assert read(CLEAN.replace("\n", ",ok\n").replace("label,ok", "label,notes")) == (X, Y)
    with pytest.warns(sp.SpncnWarning, match="'Cat' and 'cat'"):
        read(CLEAN.replace("1,cat", "1,Cat"))
    assert read("a,label\n1,b\u00e4r\n2,ba\u0308r\n")[1] == ["b\u00e4r"] * 2


def test_labels_are_found_or_named(read):
    rows = "1,0.5,7\n0,0.7,8\n1,0.1,9\n0,0.2,3\n"
    assert read(rows)[1] == [1, 0, 1, 0]
    assert (
        read(rows, "last")
        == read(rows, "3")
        == ([[1, 0.5], [0, 0.7], [1, 0.1], [0, 0.2]], [7, 8, 9, 3])
    )
    assert (
        read(rows, "none")[1] is read("0.1,0.2\n0.3,0.4\n")[1] is read("a,b\n1,2\n1,2\n")[1] is None
    )
    assert read(CLEAN.replace("label", "Pet"), "pet") == (X, Y)
    assert read("x,y,label\n1,2,a\n3,4,b\n") == ([[1, 2], [3, 4]], ["a", "b"])
    with pytest.raises(sp.InputError, match="did you mean 'label'"):
        read(CLEAN, "lable")


@given(
    x=arrays(float, st.tuples(st.integers(2, 8), st.integers(1, 5)), elements=st.floats(-1e6, 1e6)),
    words=st.booleans(),
    dialect=st.sampled_from(
        [(",", "."), (";", "."), (";", ","), ("\t", "."), ("\t", ","), (" ", ".")]
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    end=st.sampled_from(["\n", "\r\n"]),
    index=st.booleans(),
)
def test_whatever_pandas_writes_comes_back(read, x, words, dialect, encoding, end, index):
    x[0, 0] = 0.5  # One plain decimal settles what the mark means.
    y = [["état, 1", "b"][n % 2] if words else n % 2 for n in range(len(x))]
    frame = pd.DataFrame(x).add_prefix("f").assign(Class=y)
    text = frame.to_csv(
        sep=dialect[0], decimal=dialect[1], lineterminator=end, index=index and dialect[0] != " "
    )
    assert read(text.encode(encoding)) == (x.tolist(), y)


@given(st.text(alphabet='01.,;\t "\n#-ea', max_size=40))
def test_any_text_is_read_or_refused_clearly(read, text):
    try:
        x, _ = read(text)
    except sp.InputError as error:
        assert "t.csv" in str(error)
    else:
        assert np.isfinite(x).all()


def test_a_gzip_bomb_is_refused(read, monkeypatch):
    monkeypatch.setattr(machine, "memory_limit", lambda: 10**6)
    with pytest.raises(sp.InputError, match=r"as far as row.*needs about"):
        read(gzip.compress(b"0.5,0\n" * 2**21))
    with pytest.raises(sp.InputError, match="a line of over"):
        read(gzip.compress(b"0" * 2**25))


def table(header, *columns):
    return "\n".join([header, *(",".join(map(str, row)) for row in zip(*columns, strict=True))])


def test_a_short_name_does_not_make_a_measurement_an_index(read, recwarn):
    gas, kinds = [0.3, 0.1, 0.4, 0.2], list("abab")
    assert read(table("NO,row,label", gas, [1, 1, 2, 2], kinds))[0][2] == [0.4, 2]
    assert read(table("No,a,label", range(1, 5), gas, kinds))[0][2] == [0.4]
    assert read(table("x,y", gas, gas[::-1])) == (
        [[0.3, 0.2], [0.1, 0.4], [0.4, 0.1], [0.2, 0.3]],
        None,
    )
    assert read(table("Y,y", gas, kinds), "y")[1] == kinds
    assert not recwarn.list
    with pytest.warns(sp.SpncnWarning, match="'subject_id' seems only to number"):
        assert read(table("subject_id,a,label", [7, 7, 9, 9], gas, kinds))[0][2] == [0.4]
    with pytest.warns(sp.SpncnWarning, match="without labels, though 'kind' could be"):
        read(table("a,kind", gas, [0, 1, 0, 1]))


@pytest.mark.filterwarnings("ignore:.*which count as two")
@pytest.mark.parametrize(
    "labels",
    [
        ["1234567", "1234568", "other"],
        ["12345678901234567890", "12345678901234567891"],
        ["1.1", "1.10", "1.2"],
        ["poor", "average", "good"],
        ["+", "-"],
    ],
)
def test_labels_that_look_alike_stay_apart(labels, read):
    assert read(table("label,a", labels * 3, np.arange(3 * len(labels)) / 7))[1] == labels * 3


@given(
    x=arrays(int, st.tuples(st.integers(3, 12), st.integers(3, 6)), elements=st.integers(0, 6)),
    first=st.sampled_from([0, 1]),
    classes=st.sampled_from([("target", "standard"), ("y", "n"), ("#f00", "#0f0"), ("time", "t")]),
    name=st.sampled_from(["label", "target", "y"]),
    labels_first=st.booleans(),
    title=st.sampled_from(["", "Ratings\n", "# Exported, 2026\n", "Subject,12\n"]),
    delimiter=st.sampled_from(",;\t"),
)
def test_no_row_under_a_header_is_lost(
    read, x, first, classes, name, labels_first, title, delimiter
):
    x[0] = x[-1] = first + np.arange(x.shape[1])
    y, frame = [classes[row % 2] for row in range(len(x))], pd.DataFrame(x).add_prefix("f")
    frame.insert(0 if labels_first else x.shape[1], name, y)
    assert read(title + frame.to_csv(index=False, sep=delimiter)) == (x.tolist(), y)


def test_a_first_row_that_counts_up_is_a_header_only_if_it_is_unlike_the_others(read):
    random = np.random.default_rng(0)
    ranks = np.array([np.arange(4), *(random.permutation(4) for _ in range(40))])

    def saved(x, header):
        return read(pd.DataFrame(x).to_csv(index=False, header=header), "none")[0]

    assert saved(ranks + 1, False) == (ranks + 1).tolist()
    for x in (ranks / 7, random.integers(256, size=(30, 50))):
        assert saved(x, True) == x.tolist()
    with pytest.warns(sp.SpncnWarning, match="counts up, and was read as a sample"):
        assert saved(ranks, False) == ranks.tolist()
    with pytest.warns(sp.SpncnWarning, match="counts up, and was read as its header"):
        assert saved(ranks[:, 1:] / 7, True) == (ranks[:, 1:] / 7).tolist()


def test_skipped_rows_are_counted(tmp_path):
    (tmp_path / "t.csv").write_text(SAVED["units"] + "#9,9,cat\na,b,label\n")
    above, below, _ = sp.data.load(tmp_path / "t.csv").guesses
    assert "data begin on line 3" in above and "2 row(s) from line 7" in below


def test_a_workbook_keeps_its_errors_and_its_words(tmp_path):
    frame = pd.DataFrame({"a": [0.1, "\u22122", 1 / 3, 4], "label": ["None", "007"] * 2})
    frame.to_excel(path := tmp_path / "t.xlsx", index=False)
    found = read_table(path, ReadOptions())
    assert (found.x.ravel().tolist(), found.y.tolist()) == (
        [0.1, -2, 1 / 3, 4],
        ["None", "007"] * 2,
    )
    frame.replace(4, "#DIV/0!").to_excel(path, index=False)
    with pytest.raises(sp.InputError, match=r"row 5, column 1.*is not a number"):
        read_table(path, ReadOptions())


def test_scikit_learns_first_line_of_counts_is_not_a_header(read):
    assert read("4,2,oak,ash\n0.5,1,0\n0.25,2,1\n0.75,3,0\n1.5,4,1\n") == (X, [0, 1, 0, 1])


def test_a_list_of_spikes_is_not_taken_for_samples(read, tmp_path):
    random = np.random.default_rng(0)
    spikes = random.integers(1, 9, 50), np.sort(random.random(50) * 100).round(1)
    for header in ("id,time", "sender,time_ms", "neuron_id,t (s)"):
        (tmp_path / "s.csv").write_text(table(header, *spikes))
        assert contains_spikes(tmp_path / "s.csv", ReadOptions())
    with pytest.warns(sp.SpncnWarning, match="list of spikes"):
        read(table("", *spikes))


def test_a_fault_far_down_a_long_table_has_its_place(read, monkeypatch):
    monkeypatch.setattr(reader, "_LARGEST_BLOCK", 300)
    rows = [f"{n / 8},{n % 7},{n % 5},{'ab'[n % 2]}" for n in range(1000)]
    for row, message in (
        ("1,x,3,a", r"row 803, column 2 \(b\): 'x' is not a number"),
        ("1,2,inf,a", r"row 803, column 3 \(c\): 'inf' is not a number"),
        ("1,2,3", "row 803, column 4: the row has 3 cell"),
        ("1,2,3,", r"row 803, column 4 \(label\): the label is missing"),
    ):
        with pytest.raises(sp.InputError, match=message):
            read("\n".join(["a,b,c,label", *rows[:400], "", *rows[400:800], row, *rows[800:]]))


def test_a_fraction_without_a_point_is_not_cut_to_a_whole_number(read):
    assert read("a,b,c,label\n4,25e-2,3,x\n1,2,3,y\n")[0] == [[4, 0.25, 3], [1, 2, 3]]


ODD_ROWS = {
    "{},cat": "cat",
    "{},dog,,": "dog",
    '{}, "a, ""b""" ': 'a, "b"',
    '{},"two\n\nlines"': "two\n\nlines",
    '{},"and\nmore",': "and\nmore",
    '{},5" nail': '5" nail',
    "": None,
    " , ": None,
    ",,,": None,
    "# a remark": None,
    "# one, two": None,
    "a,label": None,
}


@given(st.lists(st.sampled_from(list(ODD_ROWS)), max_size=25), st.integers(1, 200))
def test_each_row_keeps_its_place_and_its_line_wherever_a_block_ends(tmp_path, rows, block):
    text, expected = "a,label\n", []
    for number, row in enumerate(["{},cat"] * 200 + rows):
        text += row.format(number) + "\n"
        if ODD_ROWS[row]:
            expected.append((number, ODD_ROWS[row], text.count("\n")))
    (tmp_path / "t.csv").write_text(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reader, "_LARGEST_BLOCK", block)
        found = reader.TableFile(tmp_path / "t.csv").whole()
    assert list(zip(found.values[:, 0], found.cells(1), found.lines, strict=True)) == expected


def test_long_rows_of_another_length_are_read_whole_or_refused(read):
    text = CLEAN + "0.5,1,cat\n" * 300
    assert read(text + f"1,2,{'é' * 5000},,\n")[1][-1] == "é" * 5000
    with pytest.raises(sp.InputError, match=r"t\.csv is damaged"):
        read(text + "x" * 200_000)
