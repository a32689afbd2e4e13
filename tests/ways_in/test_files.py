"""Channels as people save them are read to the last digit, or refused with the cause."""

import gc
import gzip
import json
import os
import pickle
import pty
import shlex
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io
from numpy.testing import assert_allclose

from tests.support.command import cells, run, save_v73
from tests.support.problems import gaussian
from tests.support.service import COMMAND
from underlay import load_problem
from underlay_service.files.netcdf import netCDF4

pytestmark = pytest.mark.usefixtures("scratch")

H = gaussian(np.random.default_rng(0), 3, 4).round(4)  # [user, tx]
ROWS = [row[None] for row in H]
PAIRS = np.stack([H.real, H.imag], -1)
POSITIONS = np.arange(6.0).reshape(3, 2)
MATLAB = pytest.mark.parametrize("save", [scipy.io.savemat, save_v73])


def read(flags):
    """The problem that the command makes of it, and what it says."""
    said = run(f"solve {flags} --total-power 10 --save-request read.json").stderr
    return load_problem("read.json"), said


def assert_reads(flags, channels=H, atol=1e-12):
    problem, said = read(flags)
    assert_allclose([np.squeeze(user.channel) for user in problem.users], channels, atol=atol)
    assert "Warning" not in said
    return problem, said


def refusal(flags):
    return run(f"solve {flags} --total-power 10", 2).stderr


def offers(files):
    lines = run(f"solve {files}", 2).stderr.splitlines()
    prefix = "  underlay solve "
    return [
        x.removeprefix(prefix).split(" --total-power")[0] for x in lines if x.startswith(prefix)
    ]


def test_numpy_records_parts_and_appended_arrays():
    np.save("record.npy", np.rec.fromarrays([H.imag, H.real], names="i,r"))
    np.save("last.npy", PAIRS)
    np.save("first.npy", np.moveaxis(PAIRS, -1, 0))
    with open("appended.npy", "wb") as file:
        for row in H:
            np.save(file, row)
    np.savez("each.npz", *H)
    for name in ("record.npy", "last.npy", "first.npy", "appended.npy", "each.npz"):
        assert_reads(offers(name)[0])


def test_integer_samples_interleaved_or_in_halves():
    samples = (1e4 * PAIRS).round().astype(np.int16)
    np.save("iq.npy", samples.reshape(3, 8))
    np.save("halves.npy", samples.transpose(0, 2, 1).ravel())
    assert_reads("iq.npy --axes user,tx/iq --parts iq", 1e4 * H, 1e-8)
    assert_reads("halves.npy --axes user=3/iq/tx --parts iq", 1e4 * H, 1e-8)
    assert "does not fit" in refusal("iq.npy --axes user,rx=3/tx")
    np.save("offset.npy", (samples // 256 + 128).astype(np.uint8))
    assert "unsigned" in read("offset.npy --axes user,tx,iq --parts iq")[1]


@MATLAB
@pytest.mark.parametrize(
    "variables",
    [
        {"H_real": H.real, "H_imag": H.imag},
        {"Hi": H.imag, "Hr": H.real},
        {"mag": abs(H), "phase": np.angle(H)},
        {"ue": cells([{"H": row, "pos": np.ones(3)} for row in ROWS]), "pos": POSITIONS},
        {"set": cells([{"user": cells([{"link": {"h": cells([row])}} for row in ROWS])}])},
        {"h10": ROWS[2], "h2": ROWS[1], "h1": ROWS[0]},
        {
            f"h{at}_{name}": getattr(x, name)
            for at, x in enumerate(ROWS)
            for name in ("real", "imag")
        },
        {f"a{at}": np.ones(1) for at in range(40)} | {"log": np.ones((50, 50)), "zH": H},
    ],
    ids=lambda variables: next(iter(variables)),
)
def test_the_first_command_offered_reads_the_channel(save, variables):
    save("h.mat", variables)
    assert_reads(offers("h.mat")[0])


def test_a_struct_array_and_an_old_mat_file_under_another_name():
    users = np.zeros(3, [("H", object), ("name", object)])
    users["H"], users["name"] = cells(ROWS), "text"
    scipy.io.savemat("h.mat", {"ue": users})
    assert "ue.name: text" in assert_reads("h.mat --axes rx,tx")[1]
    scipy.io.savemat("h.dat", {"H": H}, appendmat=False, format="4")
    assert_reads("h.dat --axes user,tx")


@MATLAB
def test_an_empty_cell_is_named_and_positions_are_never_taken_for_channels(save):
    save("h.mat", {"H": cells([ROWS[0], np.zeros((0, 0)), ROWS[2]]), "pos": POSITIONS})
    assert "with --variable" in refusal("h.mat --axes user,tx")
    said = refusal("h.mat --variable H --axes rx,tx")
    assert "Cell [1] of H is empty" in said
    mend = said.split("To leave it out: ")[1]
    assert "Not used: pos" in assert_reads(f"h.mat --variable H --axes rx,tx {mend}", H[::2])[1]


@MATLAB
def test_cells_in_two_dimensions_are_not_all_users(save):
    save("h.mat", {"H": cells([scale * row for row in ROWS for scale in (1, 2)], (3, 2))})
    assert "3 x 2 cells" in refusal("h.mat --axes rx,tx")
    assert_reads("h.mat --axes user,draw,rx,tx --index draw=1", 2 * H)
    assert_reads("h.mat --axes rx,tx --cell 4", [2 * H[1]])


def test_what_cannot_be_read_keeps_the_rest_from_being_chosen_unasked():
    np.savez("h.npz", H=cells(ROWS), pos=POSITIONS)
    assert "H: Python objects" in refusal("h.npz --axes user,tx")
    np.savez("h.npz", H=H, settings={"seed": 1})
    assert "Not used: settings: Python objects" in assert_reads("h.npz --axes user,tx")[1]


def test_one_cell_beside_a_structs_primary_user():
    scipy.io.savemat("h.mat", {"H": cells([2 * H, H]), "site": {"G": H[:1]}})
    flags = "h.mat --cell 1 --axes user,tx --primary-variable site.G --interference-limit 1"
    assert_allclose(assert_reads(flags)[0].primary_users[0].channel, H[:1])


def test_polar_parts_in_other_units():
    np.savez("h.npz", size=20 * np.log10(abs(H)), turn=np.angle(H, deg=True))
    flags = "h.npz --variable size --phase-variable turn --axes user,tx"
    assert "--magnitude-unit db" in refusal(flags)
    assert "--phase-unit deg" in refusal(f"{flags} --magnitude-unit dB")
    assert_reads(f"{flags} --magnitude-unit dB --phase-unit deg")


@pytest.mark.parametrize(
    ("arrays", "flags", "warning"),
    [
        ({"H": abs(H)}, "--axes user,tx", "real and never negative"),
        ({"H": -60 - abs(H)}, "--axes user,tx", "decibels"),
        ({"H": PAIRS}, "--axes user,tx,x --index x=0", "--parts"),
        ({"re": H.real, "im": H.imag}, "--variable im --axes user,tx", "re --imag-variable im"),
        ({"H": np.stack([H, H], -1)}, "--axes user,tx,tap --index tap=0", "--taps tap"),
        ({"H": 1e-6 * H}, "--axes user,tx", "Give --noise-power"),
        ({"H": np.tile(H, (20, 1))}, "--axes rx,tx", "60 receive antennas for 4"),
        ({"H": np.tile(H[:, :2], (50, 1))}, "--axes user,tx --precoding rzf", "--each draw"),
        (
            {"a": np.stack([H, H, H], -1), "tau": [0, 1, 5]},
            "--variable a --axes user,tx,tap --taps tap --subcarriers 4",
            "not evenly spaced",
        ),
    ],
)
def test_what_is_legal_but_surely_not_meant_gets_one_warning(arrays, flags, warning):
    np.savez("h.npz", **arrays)
    assert read(f"h.npz {flags}")[1].count(warning) == 1


def test_advice_on_an_extra_axis_never_drops_half_or_all_but_one_tap():
    np.save("parts.npy", PAIRS)
    np.save("taps.npy", np.stack([H, H, H], -1))
    for flags, mend in (
        ("parts.npy --axes user,tx,x", "--parts x"),
        ("taps.npy --axes user,tx,path", "--taps path"),
    ):
        assert mend in (said := refusal(flags))
        assert "--index" not in said


def test_taps_become_subcarriers():
    taps = gaussian(np.random.default_rng(1), 3, 4, 5)
    np.savez("h.npz", a=taps, tau=np.arange(5) * 5e-8)
    turns = np.exp(-2j * np.pi * np.outer(range(16), range(5)) / 16)
    band = np.einsum("utn,fn->uft", taps, turns)
    assert_reads(flags := offers("h.npz")[0], band)
    assert_reads(f"{flags} --conjugate", np.einsum("utn,fn->uft", taps.conj(), turns))
    assert_reads(f"{flags} --index subcarrier=3", band[:, 3])
    assert_reads(f"{flags} --index tap=2", np.einsum("ut,f->uft", taps[..., 2], turns[:, 2]))
    assert "from 5, the number of taps" in refusal(flags.replace("16", "4"))


def test_stations_send_jointly_each_within_its_power():
    np.save("h.npy", H.reshape(3, 2, 2).swapaxes(1, 2))
    problem, _ = assert_reads(
        "h.npy --axes user,tx,bs --stations bs --station-power 1 --station-power 2"
    )
    assert [(x.antennas, x.limit) for x in problem.power_groups] == [([0, 1], "1"), ([2, 3], "2")]


def test_a_file_for_each_user_or_each_draw():
    Path("users").mkdir()
    for name, row in zip(("ue1", "ue2", "ue10"), H, strict=True):
        np.save(f"users/{name}.npy", row)
    assert [x.id for x in assert_reads("users --axes tx")[0].users] == ["ue1", "ue2", "ue10"]
    assert "order given" in assert_reads("users/ue10.npy users/ue2.npy --axes tx", H[:0:-1])[1]
    for draw in (1, 2):
        scipy.io.savemat(f"draw{draw}.mat", {"H": draw * H, "G": H[:1]})
    assert_reads("draw1.mat draw2.mat --variable H --axes draw,user,tx --index draw=1", 2 * H)


@pytest.mark.parametrize(
    ("place", "flags", "mend"),
    [
        (np.s_[:, :, 1], "--index draw=0", "--users 0,2"),
        (np.s_[7, 0, 0, 0], "--each draw", "--index draw=0:7,8,9"),
        (np.s_[:, 0], "--each draw", "--index subcarrier=1:4"),
    ],
)
def test_a_missing_value_is_named_with_the_flag_that_leaves_it_out(place, flags, mend):
    draws = np.tile(H, (10, 4, 1, 1))
    draws[place] = np.nan
    np.save("h.npy", draws)
    said = refusal(f"h.npy --axes draw,subcarrier,user,tx {flags}")
    assert "not finite at draw" in said
    assert said.endswith(f"{mend}\n")


def test_hdf5_with_groups_links_and_attributes():
    with h5py.File("h.bin", "w") as file:
        for at, row in enumerate(H):
            file[f"site/ue{at}/H"] = row
        file["site"].attrs.update(scale=0.5, blank=h5py.Empty("f"))
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/")
        file["site/loop"] = file["site"]
    said = assert_reads("h.bin --variable '/site/ue*/H' --axes tx")[1]
    assert all(
        x in said for x in ("site@scale: an attribute, 0.5", "elsewhere: a link", "site/loop")
    )


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
def test_netcdf_is_unpacked_and_names_its_own_axes(kind):
    with netCDF4.Dataset("h.nc", "w", format=kind) as file:
        file.createDimension("antenna", 4)
        file.createDimension("ue", 3)
        file.createVariable("ue", "i4", ["ue"])[:] = [7, 8, 9]
        for name, part in (("h_re", H.real), ("h_im", H.imag)):
            variable = file.createVariable(name, "i2", ["antenna", "ue"], fill_value=-32768)
            variable.scale_factor = 1e-4
            variable[:] = part.T
    (flags,) = offers("h.nc")
    assert_reads(flags)
    assert_reads(flags.replace("tx,user", "user,tx"))
    assert "another order: tx,user" in refusal(flags.replace("tx,user", "rx,tx"))
    gc.collect()  # closes what the command, in this process, has left open
    with netCDF4.Dataset("h.nc", "a") as file:
        file["h_re"][2, 1] = np.ma.masked
    assert "--users 0,2" in refusal(flags)


def table(form="{0.real}{0.imag:+}i", separator=",", first=("", "", "")):
    lines = (
        separator.join([*filter(None, [x]), *map(form.format, row)])
        for x, row in zip(first, H, strict=True)
    )
    return "\n".join(lines) + "\n"


LONG = "".join(
    f"{H[u, t].imag},{t + 1}.0,{H[u, t].real},{u}\n" for t in (2, 0, 3, 1) for u in range(3)
)
TEXTS = {
    "writematrix": table(),
    "savetxt": "# made today\n" + table(" {0}", " "),
    "printed": str(H),
    "literal": f"[{table(separator=' ').strip().replace(chr(10), '; ')}]",
    "pairs": table("({0.real},{0.imag})", " "),
    "semicolons": table(separator=";").replace(".", ","),
    "quoted": table('"{0.real}{0.imag:+}i"').replace(".", ","),
    "stated separator": "sep=|\n" + table(separator="|"),
    "pandas": ",0,1,2,3\n" + table(first="012"),
    "pandas without index": "0,1,2,3\n" + table(),
    "R": "V1 V2 V3 V4\n" + table(separator=" ", first=('"1"', '"2"', '"3"')),
    "report": "Channels, run 3\n\nid,h1,h2,h3,h4\n,-,-,-,-\n"
    + table(first="abc")
    + "Total,1,2,3,4\n",
    "ids with spaces": table(separator="\t", first=("ue 7", "ue 8", "van")),
    "typeset": table().replace("-", "\u2212").replace(",", ",\u00a0"),
    "columns of parts": "re1,im1,re2,im2,re3,im3,re4,im4\n" + table("{0.real},{0.imag}"),
    "weights beside": "weight,h1,h2,h3,h4\n" + table(first=("0.5", "2", "1")),
    "a row for each entry": "im,tx,re,user\n" + LONG,
}
TEXTS["displayed"] = "\n".join(
    "  ".join(f"{z.real:8.4f} {'+-'[int(z.imag < 0)]} {abs(z.imag):.4f}i" for z in row) for row in H
)


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\n")])
def test_text(name, encoding, newline):
    Path("h.txt").write_text(TEXTS[name], encoding, newline=newline)
    assert_reads(offers("h.txt")[0])


def test_what_a_table_has_besides_is_told():
    Path("h.csv").write_text(TEXTS["report"].replace("\na,", "\ncaf\u00e9,"), "cp1252")
    problem, said = assert_reads("h.csv --axes user,tx")
    assert [user.id for user in problem.users] == ["caf\u00e9", "b", "c"]
    assert all(
        words in said for words in ("Channels run 3", "Total", "rows' names", "Windows-1252")
    )


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,234;2,500\n3,000;4,125\n", "thousands separator"),
        ("0,5;1.5\n2,25;3\n", "decimal comma"),
        ("0.5,(0.25)\n1.5,(2)\n", "line 1: '(0.25)'"),
        ("0.5,1,2\n1.5,#DIV/0!,3\n", "line 2: '#DIV/0!'"),
        ("0.5 1 2\n1.5 3\n", "line 2 has 2 entries"),
        ("0.5,1,2\n1.5,,3\n", "user 1, tx 1"),
        ("user,tx,h\n0,0,1\n0,1,2\n0,0,3\n", "lines 2 and 4"),
        ("[[1. 2. ... 3.]]", "entries left out"),
        ("only words\n", "no row of numbers"),
    ],
)
def test_text_that_could_be_misread_is_refused(text, cause):
    Path("h.csv").write_text(text)
    assert cause in refusal("h.csv --axes user,tx")


def test_workbooks():
    book = openpyxl.Workbook()
    book.active.append(["Measured on the roof"])
    for name, part in (("real", H.real), ("imag", H.imag)):
        sheet = book.create_sheet(name)
        for (row, column), value in np.ndenumerate(part):
            sheet.cell(row + 3, column + 2, value)
    book.save("h.data")
    assert "Sheet: no row of numbers" in assert_reads(flags := offers("h.data")[0])[1]
    book["real"]["C4"] = "=1+1"  # with no value saved
    book.save("h.data")
    assert "cell C4 has a formula with no saved value" in refusal(flags)


def rewritten(name, old, new):
    with zipfile.ZipFile(name) as archive:
        members = {x: archive.read(x).replace(old, new) for x in archive.namelist()}
    with zipfile.ZipFile(name, "w") as archive:
        for member in members.items():
            archive.writestr(*member)


def test_a_formula_counts_only_with_a_saved_value_and_formats_cost_nothing():
    book = openpyxl.Workbook()
    for row in ([0.5, 1.5, "=A1*4"], [2.5, 3.5, "=A1*4"]):
        book.active.append(row)
    book.active["XFD1048576"].font = openpyxl.styles.Font(bold=True)
    book.active.merge_cells("E9:F10")
    book.save("h.xlsx")
    assert "cell C1 has a formula" in refusal("h.xlsx --axes user,tx")
    for empty in (b"<v />", b"<v/>", b"<v></v>"):
        rewritten("h.xlsx", empty, b"<v>0</v>")
    assert "cell C1 has a formula" in refusal("h.xlsx --axes user,tx")
    rewritten("h.xlsx", b"<v>0</v>", b"<v>2</v>")
    assert_allclose(read("h.xlsx --axes user,tx")[0].users[1].channel, [[2.5, 3.5, 2]])


def test_halves_on_sheets_that_have_no_names():
    book = openpyxl.Workbook()
    for sheet, part in ((book.active, H.real), (book.create_sheet(), H.imag)):
        for row in part.tolist():
            sheet.append(row)
    book.save("h.xlsx")
    assert_reads(offers("h.xlsx")[0])


@pytest.mark.parametrize("block", [512, 4096, 2**17])
def test_what_h5py_opens_is_opened(block):
    with h5py.File("h.h5", "w", userblock_size=block) as file:
        file["H"], scalar = H, h5py.h5s.create(h5py.h5s.SCALAR)
        h5py.h5a.create(file["H"].id, b"when", h5py.h5t.UNIX_D32LE, scalar)
        h5py.h5d.create(file.id, b"start", h5py.h5t.UNIX_D32LE, scalar)
        file["H"].attrs[b"gr\xf6\xdfe"] = np.bytes_(b"\xb5s")
        file.create_group(b"m\xfcnchen")
    with open("h.h5", "r+b") as file:
        file.write(b'{"site": "roof"}'.ljust(block))
    assert_reads("h.h5 --axes user,tx")


def drawn(axes, **lengths):
    """Independent along every axis, but for subcarriers."""
    lengths = {"draw": 50, "user": 3, "rx": 2, "tx": 8, "subcarrier": 12} | lengths
    names, rng = axes.replace("/rx=2", "").split(","), np.random.default_rng(0)
    array = gaussian(rng, *(lengths.get(name, 1) for name in names))
    if "subcarrier" in names:
        at = names.index("subcarrier")
        array = np.fft.fft(array.take([0, 1], at), 40, at).take(range(lengths["subcarrier"]), at)
    return array


@pytest.mark.parametrize(
    "axes",
    [
        *("draw,user,tx", "draw,tx,user", "user,tx,draw", "tx,user,draw", "draw,rx,tx,user"),
        *("draw,user,rx,tx", "rx,tx,user,draw", "user,rx,tx,draw", "user,subcarrier,rx,tx"),
        *("subcarrier,user,tx", "user,tx,subcarrier", "draw,subcarrier,rx,tx,user", "user/rx=2,tx"),
        *("batch,user,rx,station,tx,time,subcarrier", "batch,station,tx,user,rx,time,subcarrier"),
    ],
)
def test_the_right_layout_is_among_the_first_three(axes):
    array = drawn(axes, user=6 if "/" in axes else 3)
    np.save("h.npy", array)
    scipy.io.savemat("h.mat", {"H": array})
    for name in ("h.npy", "h.mat"):
        assert axes in [shlex.split(flags)[2] for flags in offers(name)[:3]]
    assert run("solve h.npy", 2).stderr.splitlines()[-1].startswith("For any other layout")


def test_users_of_unequal_sizes_in_cells_or_variables():
    users = [drawn("tx,rx", tx=16, rx=rx) for rx in (8, 4)]
    scipy.io.savemat("cells.mat", {"H": cells(users)})
    np.savez("each.npz", h1=users[0].T, h2=users[1].T)
    for name in ("cells.mat", "each.npz"):
        assert_allclose(read(offers(name)[0])[0].users[1].channel, users[1].T)


def test_at_a_terminal_it_asks_what_each_axis_is():
    np.save("h.npy", drawn("user,draw,tx"))
    ours, theirs = pty.openpty()
    with subprocess.Popen([COMMAND, "solve", "h.npy"], stdin=theirs, stdout=theirs, stderr=theirs):
        os.close(theirs)
        os.write(ours, b"user\nuser\nRun\ntx\n")
        said = b""
        with suppress(OSError):  # how a terminal ends
            while more := os.read(ours, 4096):
                said += more
    os.close(ours)
    assert said.count(b"Axis 1, of length 50") == 2
    assert b"underlay solve h.npy --axes user,run,tx --each run --total-power" in said


def test_json_in_a_markdown_fence_is_told_so():
    Path("answer.txt").write_text('```json\n{"users": [{"channel": [1]}]}\n```\n')
    assert "Markdown fence" in refusal("answer.txt")


def test_what_is_never_loaded_is_named_and_the_line_given_converts_it():
    Path("h.pkl").write_bytes(pickle.dumps(H))
    _, *line = shlex.split(refusal("h.pkl").splitlines()[-1])
    subprocess.run([sys.executable, *line], check=True)
    assert_reads("h.npy --axes user,tx")
    for name, member, what in (
        ("h.pt", "h/data.pkl", "PyTorch"),
        ("h.ods", "content.xml", "OpenDocument"),
        ("h.zip", "h.csv", "unpack"),
    ):
        with zipfile.ZipFile(name, "w") as archive:
            archive.writestr(member, "")
        assert what in refusal(name)
    for content, what in (
        (gzip.compress(b"1,2"), "compressed"),
        (b"\xd0\xcf\x11\xe0\xa1", ".xls"),
        (b"version https://git-lfs.github.com/spec/v1", "Git LFS"),
        (b"<!DOCTYPE html>", "web page"),
        (H.tobytes(), "numpy.fromfile"),
    ):
        Path("h.bin").write_bytes(content)
        assert what in refusal("h.bin")


def test_a_long_listing_has_the_likely_channels_first_and_a_plausible_layout():
    draws = gaussian(np.random.default_rng(2), 2000, 2, 4)
    scipy.io.savemat("h.mat", {f"a{at}": at for at in range(40)} | {"zH": draws})
    listed = run("solve h.mat", 2).stderr.splitlines()
    assert (listed[2].split(":")[0], "  and 29 more" in listed) == ("  zH", True)
    assert all("--each draw" in flags for flags in offers("h.mat")[:2])


@pytest.mark.parametrize("kind", ["npy", "npz", "mat", "v73", "xlsx"])
def test_a_damaged_file_is_refused_without_a_traceback(kind):
    book = openpyxl.Workbook()
    book.active.append([1.5, 2])
    with open("whole", "wb") as file:
        {
            "npy": lambda: np.save(file, H),
            "npz": lambda: np.savez_compressed(file, H=H),
            "mat": lambda: scipy.io.savemat(file, {"H": cells(ROWS)}),
            "v73": lambda: save_v73("whole", {"H": H}),
            "xlsx": lambda: book.save(file),
        }[kind]()
    whole = Path("whole").read_bytes()
    for share in (0.3, 0.6, 0.9):
        Path(name := f"cut{share}").write_bytes(whole[: int(share * len(whole))])
        assert "damaged" in refusal(f"{name} --axes user,tx")


def test_a_request_under_any_name_is_a_request():
    Path("mine.txt").write_text(json.dumps({"users": [{"channel": [3, 4]}]}), "utf-16")
    assert_reads("mine.txt", [[3, 4]])
