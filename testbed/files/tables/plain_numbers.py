"""The fast path: whole columns of plain decimal numbers, converted eight characters at a time.

numpy's own parser takes three times as long, and pandas takes longer to import than a usual file takes to read.
Up to 15 digits the result is that of `float`. Beyond them it may differ in the last bits of a double.
"""

import numpy as np

from ....pipeline.ecg import Array

_WORD, _MOST_WORDS = 8, 3  # characters in a 64-bit word, the first of them in its lowest byte
_MARGIN = _WORD * _MOST_WORDS
_LAST = np.array([2**64 - 2 ** (8 * (_WORD - count)) for count in range(_WORD + 1)], np.uint64)  # masks, by count
_TENS = np.array([float(10**power) for power in range(64)])
_POINT = ord(".") ^ ord("0")
_EXACT_POWER = 22  # the highest power of ten that a double holds


def plain_columns(text: str, delimiter: str, width: int, wanted: list[int]) -> list[Array] | None:
    """The `wanted` columns. None unless every line has `width` cells, and a number in each of those."""
    if not text.isascii() or '"' in text or (delimiter == " " and "\t" in text):
        return None
    data = b"".join([bytes(_MARGIN), text.encode(), b"" if text.endswith("\n") else b"\n"])
    characters = np.frombuffer(data, np.uint8)
    is_line_end = characters == ord("\n")
    ends = np.flatnonzero(is_line_end | (characters == ord(delimiter)))
    if len(ends) != width * np.count_nonzero(is_line_end) or not is_line_end[ends[width - 1 :: width]].all():
        return None
    bounds = np.concatenate([[_MARGIN - 1], ends])
    if delimiter == " " and (np.diff(bounds) == 1).any():
        return None
    try:
        return [_numbers(data, bounds[index:-1:width] + 1, ends[index::width].copy()) for index in wanted]
    except ValueError:
        return None


def _numbers(data: bytes, starts: Array, ends: Array) -> Array:
    characters = np.frombuffer(data, np.uint8)
    if characters[starts[0]] == ord(" "):  # as after a comma
        starts += characters.take(starts) == ord(" ")
    first = characters.take(starts)
    is_negative = first == ord("-")
    lengths = ends - starts - (is_negative | (first == ord("+")))
    if data[ends[0] - 4] in b"eE" and lengths[0] > 4:  # as in 1.5e-03
        digits, decimals, is_plain = _digits(data, ends - 4, lengths - 4)
        letter, mark, tens, ones = (characters.take(ends - back) for back in (4, 3, 2, 1))
        tens, ones, sign = tens - ord("0"), ones - ord("0"), ord(",") - mark.astype(np.int16)  # between + and -
        is_plain &= (letter | 32 == ord("e")) & (abs(sign) == 1) & (tens < 10) & (ones < 10)
        power = sign * (10 * tens + ones) - decimals
        is_plain &= (abs(power) <= _EXACT_POWER) | ((digits > 1e15) & (abs(power) < len(_TENS)))
        values = digits * _TENS.take(power, mode="clip") / _TENS.take(-power, mode="clip")
    else:
        digits, decimals, is_plain = _digits(data, ends, lengths)
        values = digits / _TENS.take(decimals, mode="clip")
        is_plain &= decimals <= _EXACT_POWER
    if is_negative.any():
        values *= 1 - 2 * is_negative.view(np.int8)
    others = np.flatnonzero(~is_plain)
    if len(others) > 10 + len(values) / 10:
        raise ValueError("the column is not plain")
    # float would take 1_000 for a number
    values[others] = [float(data[starts[row] : ends[row]].replace(b"_", b"?")) for row in others]
    return values


def _digits(data: bytes, ends: Array, lengths: Array) -> tuple[Array, Array, Array]:
    """Each cell's digits as one whole number, how many follow its point, and whether it holds nothing else."""
    words = np.ndarray(len(data) - _WORD + 1, "<u8", data, strides=(1,))  # one that begins at every byte
    number, decimals, points = np.zeros(len(ends)), np.zeros(1, np.uint8), np.zeros(1, np.uint8)
    is_plain, shortest, longest = lengths <= _MARGIN, lengths.min(), lengths.max()
    for back in reversed(range(0, min(longest, _MARGIN), _WORD)):
        word = words[ends - (back + _WORD)]
        word ^= 0x3030303030303030  # a digit's character becomes its value
        if shortest < back + _WORD:
            word &= _LAST.take(lengths - back if shortest < longest else longest - back, mode="clip")
        is_other = word.view(np.uint8) > 9
        room: float | Array = 1e8
        if is_other.any():
            point = (word.view(np.uint8) == _POINT).view(np.uint64)
            is_plain &= is_other.view(np.uint64) == point
            if (point == point[0]).all():  # as with a fixed number of decimals, which need be worked out only once
                point = point[:1]
            has_point = point != 0
            before = point - has_point  # a mask of the characters before the point, which move up into its place
            decimals = decimals + has_point * (back + _WORD - 1 - (np.bitwise_count(before) >> 3))
            points = points + np.bitwise_count(point)
            word += (word & before) * 255
            word -= point * _POINT
            room = 1e8 - 9e7 * has_point if back + _WORD < longest else room
        for size, mask in ((1, 0x00FF00FF00FF00FF), (2, 0x0000FFFF0000FFFF), (4, 0xFFFFFFFF)):
            word *= 10**size << 8 * size | 1  # joins neighbours into numbers of two digits, then four, then eight
            word >>= 8 * size
            word &= mask
        number *= room
        number += word.view(np.int64)
    return number, decimals, is_plain & (points <= 1) & (lengths > points)
