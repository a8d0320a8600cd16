"""A key as common programs write it. Each writer takes the key's bits and some other bits."""

import io
import json
import pprint
import sys

import numpy as np


def lines(rows, head="", tail=""):
    return head + "".join(f"{row}\n" for row in rows) + tail


def joined(bits, separator=""):
    return separator.join(map(str, bits))


def wrapped(bits, width, separator=""):
    return [joined(bits[at : at + width], separator) for at in range(0, len(bits), width)]


def savetxt(values, **options):
    np.savetxt(buffer := io.StringIO(), values, **options)
    return buffer.getvalue()


def printed(show, values):
    with np.printoptions(threshold=sys.maxsize):
        return show(values)


def counted(bits, style, first=0):
    return [style.format(number, bit) for number, bit in enumerate(bits, first)]


def paired(bits, other, style):
    return [style.format(*row) for row in zip(bits, other, range(len(bits)), strict=True)]


def words(bits, true, false):
    return [true if bit else false for bit in bits]


def clock(number):
    return f"12:{number // 6000:02}:{number // 100 % 60:02}.{number % 100:02}0"


def packed(bits):
    return np.packbits(bits).tobytes()


def dump(bits, offset, show=lambda row: row.hex(" ")):
    data = packed(bits)
    rows = [f"{at:{offset}} {show(data[at : at + 16])}" for at in range(0, len(data), 16)]
    return lines([*rows, f"{len(data):{offset}}"])


BIT_TEXTS = {
    "one line": lambda k, _: joined(k),
    "a header": lambda k, _: lines(k, "bit\n"),
    "titles": lambda k, _: lines(k, "Run 1, link 0\n2024-01-01 10:00\n-----\n\n1024 bits\nkey\n"),
    "a title in Russian": lambda k, _: lines(k, "Просеянный ключ Алисы, первый запуск за день\n"),
    "comments": lambda k, _: lines(["% 0 1", *k[:9], "# 1", "// 0", *k[9:]], tail="# end\n"),
    "remarks": lambda k, _: lines([f"{k[0]}  # first", *k[1:]]),
    "double spacing": lambda k, _: joined(k, "\n\n"),
    "a total": lambda k, _: lines(counted(k, "{},{}"), "n,bit\n", f",\nTotal,{k.sum()}\n"),
    "a summary": lambda k, _: lines(counted(k, "{};{}"), "n;bit\n", "Höchstwert;1\nMin;0\n"),
    "blocks": lambda k, _: "".join(
        lines(half, f"# block {n}\n") for n, half in enumerate(k.reshape(2, -1))
    ),
    "wrapped": lambda k, _: lines(wrapped(k, 60), "-----BEGIN KEY-----\n", "-----END KEY-----"),
    "wrapped with spaces": lambda k, _: lines(wrapped(k, 16, " ")),
    "bytes in binary": lambda k, _: lines(wrapped(wrapped(k, 8), 4, " ")),
    "0b": lambda k, _: ", ".join(f"0b{byte}" for byte in wrapped(k, 8)),
    "a C array": lambda k, _: "int key[] = {\n" + ",\n".join(wrapped(k, 12, ", ")) + "\n};\n",
    "savetxt": lambda k, _: savetxt(k, header="sifted key", footer="end"),
    "savetxt of a row": lambda k, _: savetxt(k[None], delimiter=",", header="run 1\nkey"),
    "savetxt with a counter": lambda k, _: savetxt(np.c_[: len(k), k]),
    "str of an array": lambda k, _: printed(str, k),
    "repr of an array": lambda k, _: printed(repr, k),
    "repr of floats": lambda k, _: printed(repr, k.astype(float)),
    "repr of truth values": lambda k, _: printed(repr, k.astype(bool)),
    "str of a column": lambda k, _: printed(str, k[:, None]),
    "a list of scalars": lambda k, _: str(list(k.astype(np.int64))),
    "a list of true scalars": lambda k, _: str(list(k.astype(bool))),
    "a list of float scalars": lambda k, _: f"key = {list(k.astype(float))}",
    "a list of strings": lambda k, _: str(list(joined(k))),
    "pprint": lambda k, _: pprint.pformat(k.tolist()),
    "JSON": lambda k, _: json.dumps({"run": 1, "key": k.tolist()}, indent=2),
    "a JSON string": lambda k, _: json.dumps({"key": joined(k)}),
    "JSON with more fields": lambda k, _: json.dumps({"on": [1, 0], "key": joined(k), "ok": True}),
    "logging": lambda k, _: lines(f"2024-01-01 10:00:00,123 INFO key: {r}" for r in wrapped(k, 32)),
    "MATLAB, continued": lambda k, _: "k = [" + " ...\n".join(wrapped(k, 20, " ")) + "];\n",
    "pandas": lambda k, _: lines(counted(k, "{},{}"), ",0\n"),
    "pandas, sifted": lambda k, _: lines((f"{7 * n // 3},{b}" for n, b in enumerate(k)), ",bit\n"),
    "pandas, truth values": lambda k, _: lines(words(k, "True", "False"), "0\n"),
    "pandas, a row": lambda k, _: f",{joined(range(len(k)), ',')}\n0,{joined(k, ',')}\n",
    "pandas, printed": lambda k, _: lines(counted(k, "{:<6} {}"), "      0\n"),
    "pandas, JSON": lambda k, _: json.dumps(dict(enumerate(k.tolist()))),
    "pandas, JSON records": lambda k, _: json.dumps([{"bit": bit} for bit in k.tolist()]),
    "Markdown": lambda k, _: lines(counted(k, "| {} | {} |"), "| n | bit |\n|---|---|\n"),
    "a closing figure": lambda k, _: f"Sifted key:\n{joined(k)}\nQBER: 0.02\n",
    "named values": lambda k, _: lines(counted(k, "n={} bit={}")),
    "R": lambda k, _: lines(counted(k, '"{}",{}', 1), '"","x"\n'),
    "R, write.table": lambda k, _: lines(counted(words(k, "TRUE", "FALSE"), '"{}" {}', 1), '"x"\n'),
    "R, dput": lambda k, _: "c(" + "L, \n".join(wrapped(k, 17, "L, ")) + "L)\n",
    "R, printed": lambda k, _: lines(
        f"{f'[{12 * n + 1}]':>7} {row}" for n, row in enumerate(wrapped(k, 12, " "))
    ),
    "MATLAB": lambda k, _: lines(f"   {bit:.7e}" for bit in k),
    "MATLAB, mat2str": lambda k, _: f"[{joined(k, ';')}]",
    "MATLAB, a diary": lambda k, _: lines(
        (
            f"  Columns {13 * n + 1} through {13 * n + 13}\n\n     {row}\n"
            for n, row in enumerate(wrapped(k, 13, "     "))
        ),
        "key =\n\n",
    ),
    "Octave": lambda k, _: f"# name: k\n# type: matrix\n# rows: 1\n {joined(k, ' ')}\n\n\n",
    "sep=;": lambda k, _: lines(counted(k, "{};{},00E+00", 1), "sep=;\nNr.;Bit\n"),
    "scientific": lambda k, _: lines(f"{bit}.00E+00" for bit in k),
    "a decimal comma": lambda k, _: lines(f"{bit},000" for bit in k),
    "a short decimal comma": lambda k, _: lines(f"{bit},0" for bit in k),
    "a quoted decimal comma": lambda k, _: lines(counted(k, '{},"{},00"')),
    "a row of decimal commas": lambda k, _: ";".join(f"{bit},00" for bit in k),
    "German": lambda k, _: lines(words(k, "WAHR", "FALSCH"), "Schlüssel\n"),
    "empty columns": lambda k, _: lines((f",{bit},," for bit in k), ",key,,\n", ",,,\n"),
    "tabs": lambda k, _: lines(counted(k, "{}\t{}"), "#\tbit\n"),
    "times": lambda k, _: lines((f"{clock(n)},{bit}" for n, bit in enumerate(k)), "time,bit\n"),
    "a serial monitor": lambda k, _: lines(
        f"{clock(n)} -> {row}" for n, row in enumerate(["QKD v1.0 ready", *wrapped(k, 32), "Done."])
    ),
    "a serial log": lambda k, _: lines(
        (f"[{n / 7:9.3f}] KEY {n}: {row}\ntemp=21.5" for n, row in enumerate(wrapped(k, 32))),
        "\0\ufffd\ufffdboot\n",
    ),
    "a bit to a message": lambda k, _: lines(f"\x1b[32mbit = {bit}\x1b[0m" for bit in k),
}

HEX_TEXTS = {
    "plain": lambda k, _: packed(k).hex(),
    "spaced": lambda k, _: packed(k).hex(" ").upper() + "\n",
    "colons": lambda k, _: packed(k).hex(":"),
    "wrapped": lambda k, _: lines(wrapped(packed(k).hex(), 60), "# key\nSifted key, run 12\n"),
    "a dump": lambda k, _: lines(wrapped(packed(k).hex(" ").split(), 16, " ")),
    "xxd": lambda k, _: lines(
        f"{16 * n:08x}: {row:40} ab.c 01"
        for n, row in enumerate(wrapped(packed(k).hex(" ", -2).split(), 8, " "))
    ),
    "od": lambda k, _: dump(k, "07o"),
    "offsets": lambda k, _: dump(k, "04X"),
    "hexdump -C": lambda k, _: dump(
        k, "08x", lambda row: f" {row[:8].hex(' ')}  {row[8:].hex(' ')}".ljust(51) + "|ab 01.|"
    ),
    "JSON": lambda k, _: json.dumps({"id": 1, "key": packed(k).hex()}),
    "0x": lambda k, _: "0x" + packed(k).hex(),
    "a list": lambda k, _: str([hex(byte) for byte in packed(k)]),
    "Arduino": lambda k, _: lines(f"{byte:X}" for byte in packed(k)),
    "counted": lambda k, _: lines(counted(packed(k), "{},{:02x}"), "n,byte\n"),
    "labelled": lambda k, _: lines(f"key: {row}" for row in wrapped(packed(k).hex(), 32)),
}

# With the column that gives the key.
TABLES = {
    "two columns": (lambda k, o: lines(paired(k, o, "{},{}")), 1),
    "a header": (lambda k, o: lines(paired(k, o, "{1};{0}"), "basis;Bit\n"), "bit"),
    "spaces": (lambda k, o: savetxt(np.c_[o, k], header="bob alice"), "alice"),
    "pandas": (lambda k, o: lines(paired(k, o, "{2},{1},{0}"), ",0,1\n"), "1"),
    "pandas, no index": (lambda k, o: lines(paired(k, o, "{1},{1},{0}"), "0,1,2\n"), 2),
    "R": (lambda k, o: lines(paired(k, o, '"{2}" {0} {1}'), '"my a" "b"\n'), "my a"),
    "letters": (lambda k, o: lines(paired(k, words(o, "X", "Z"), "{1},{0}"), "basis,v\n"), "2"),
    "decimal commas": (lambda k, o: lines(paired(k, o, "{},00\t{},00")), 1),
    "two rows": (lambda k, o: savetxt([o, k], fmt="%d"), 2),
    "two lines": (lambda k, o: lines([joined(k), joined(o)]), 1),
    "named rows": (lambda k, o: f"bob,{joined(o, ',')}\nalice,{joined(k, ',')}\n", "alice"),
    "two strings": (lambda k, o: f"alice,bob\n{joined(k)},{joined(o)}\n", "alice"),
    "pairs": (lambda k, o: str(list(zip(k.tolist(), o.tolist(), strict=True))), 1),
    "an array": (lambda k, o: printed(repr, np.c_[o, k]), 2),
    "mat2str": (lambda k, o: f"[{';'.join(paired(k, o, '{} {}'))}]", 1),
    "JSON": (lambda k, o: json.dumps({"bob": o.tolist(), "alice": k.tolist()}), "alice"),
    "named values": (lambda k, o: lines(paired(k, o, "10:00:01 bit={}, basis={}")), "bit"),
    "JSON columns": (
        lambda k, o: json.dumps({n: dict(enumerate(v.tolist())) for n, v in (("o", o), ("k", k))}),
        "k",
    ),
    "sections": (lambda k, o: savetxt(o, header="bases") + savetxt(k, header="key"), "key"),
    "Octave": (
        lambda k, o: (
            lines(k, "# Octave\n# name: k\n# rows: 9\n", "\n\n")
            + lines(o, "# name: b\n# rows: 9\n")
        ),
        "k",
    ),
    "labels": (lambda k, o: lines(paired(k, o, "bit: {}\nbasis: {}")), "bit"),
    "labelled lines": (lambda k, o: f"Alice: {joined(k)}\nBob: {joined(o)}\n", "alice"),
    "R, five to a line": (lambda k, _: lines(wrapped(k, 5, " ")), "all"),
    "a grid": (lambda k, _: savetxt(k.reshape(-1, 8), fmt="%d", delimiter=","), "all"),
}
