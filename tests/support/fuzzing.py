"""Damages bytes the ways that break parsers."""

import os
import re

ROUNDS = int(os.environ.get("EYECELL_FUZZ", 100))
TOKENS = [
    b"0", b"-1", b"1e308", b"-1e-320", b"9" * 5000, b"nan", b".inf", b"", b"null", b"true", b"[]", b"{}", b"[[", b'"',
    b"\n", b"\r", b"\t", b",", b";", b":", b"#", b"&a ", b"*a", b"!!binary ", b"? ", b"<<: ", b"~x", b"\0", b"\xff" * 4,
    b"\xff\xff\xff\x7f", b"\0" * 8, b"\0\0\xc0\x7f", b"\xff\xfe", "²٣".encode(), b"99:99:99", b"2020-13-45",
]  # fmt: skip


def mutate(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        reach = rng.choice([len(data), 200])  # Headers are at the front.
        start = rng.randrange(min(reach, len(data)) + 1)
        end, token = start + rng.choice([1, 2, 4, 16]), rng.choice(TOKENS)
        number = re.compile(rb"-?\d[\d.e-]*").search(data, start)
        match rng.randrange(7):
            case 0:
                data[start:end] = rng.randbytes(end - start)
            case 1:
                data[start : start + len(token)] = token
            case 2:
                data[start:end] = token
            case 3:
                del data[start : rng.choice([end, len(data)])]
            case 4:
                data[start:start] = data[start:end] * rng.choice([1, 300])
            case _ if number:
                data[number.start() : number.end()] = token
    return bytes(data)
