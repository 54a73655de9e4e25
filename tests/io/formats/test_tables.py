import numpy as np
import pytest
import scipy.io
import tifffile
from PIL import Image

import eahr_ops as eo

VALUES = np.array([[0, 0.25, 1e-3], [1.5, 4, 0.125], [-0.5, 2, 0]])
PLAIN = "0,0.25,1e-3\n1.5,4,0.125\n-0.5,2,0\n"
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
TEXTS = {
    "plain": PLAIN,
    "semicolons": GERMAN,
    "tabs": GERMAN.replace(";", "\t"),
    "spaces": GERMAN.replace(";", "   "),
    "comma and space": PLAIN.replace(",", ", "),
    "quoted": '"' + GERMAN.strip().replace(";", '","').replace("\n", '"\n"') + '"',
    "title": "PSF of lens 2, f/1.8\r\n\r\n" + PLAIN.replace("\n", "\r\n") + ",,\r\n",
    "padded title": "sep=;\nMessung 3;;\n" + GERMAN.replace("\n", ";\n"),
    "header": "x1,x2,x3\n" + PLAIN,
    "comments": "# 3 x 3\n" + PLAIN.replace("\n", " # row\n"),
    "pandas": ",0,1,2\n" + "".join(f"{row},{line}\n" for row, line in enumerate(PLAIN.split())),
    "pandas without index": "0,1,2\n" + PLAIN,
    "typed minus": PLAIN.replace("-0", "\u22120"),
    "matlab": "[" + PLAIN.replace(",", " ").strip().replace("\n", ";\n") + "]",
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", TEXTS.values(), ids=TEXTS)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (path := tmp_path / "psf.CSV").write_bytes(text.encode(encoding))
    np.testing.assert_array_equal(eo.psf.load(path), VALUES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2,1", [[1, 2, 1]]),
        ("0,25\n0,5\n0,25", [[0.25], [0.5], [0.25]]),
        ("1,2,3\n2,4,6\n3,2,1", [[1, 2, 3], [2, 4, 6], [3, 2, 1]]),
    ],
)
def test_small_tables_are_not_misread(tmp_path, text, expected):
    (path := tmp_path / "psf.txt").write_text(text)
    np.testing.assert_array_equal(eo.psf.load(path), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("1,2,1\n2,4\n1,2,1", "line 2 has 2 values"),
        ("1,2,1\n2,,2\n1,2,1", "line 2 holds an empty cell"),
        ("1,O,1\n2,4,2\n1,2,1", "line 1 holds 'O'"),
        ("l,2,1\n2,4,2\n1,2,1", "line 1 holds 'l'"),
        ("120\t1,200\n80\t950", "thousands"),
    ],
)
def test_a_damaged_table_is_refused(tmp_path, text, message):
    (path := tmp_path / "psf.csv").write_text(text)
    with pytest.raises(ValueError, match=f"psf.csv.*{message}"):
        eo.psf.load(path)


def test_other_psf_files(tmp_path):
    whole = np.arange(12, dtype=np.uint8).reshape(3, 4)
    scipy.io.savemat(tmp_path / "a.mat", {"sigma": 2, "photo": np.ones((9, 9)), "PSF": whole})
    Image.fromarray(whole).convert("RGBA").save(tmp_path / "a.png")
    tifffile.imwrite(tmp_path / "a.tif", whole)
    np.save(tmp_path / "a.npy", whole)
    for suffix in ("mat", "png", "tif", "npy"):
        np.testing.assert_array_equal(eo.psf.load(tmp_path / f"a.{suffix}"), whole)
