"""Compiled code reads a record's fields as Python reads the named tuple's."""

import gc
from typing import NamedTuple

import numpy as np
import pytest

from fastnlsw.compiled.jit import kernel
from fastnlsw.compiled.records import Packed


class Inner(NamedTuple):
    factor: float
    table: np.ndarray


class Outer(NamedTuple):
    nothing: None
    count: int
    inner: Inner
    out: np.ndarray


def _weighted(record):
    table = record.inner.table
    for i in range(table.shape[0]):
        for j in range(table.shape[1]):
            record.out[i] += record.inner.factor * table[i, j] + record.count * j
    return table.size


weighted = kernel(_weighted)


@pytest.mark.slow
@pytest.mark.parametrize("is_contiguous", [True, False])
@pytest.mark.parametrize("is_packed_already", [True, False])
def test_fields_of_every_kind(is_contiguous, is_packed_already):
    table = np.random.default_rng(0).normal(size=(3, 10)).astype(np.float32)
    inner = Inner(-0.3, table if is_contiguous else table[:, ::-2])
    expected = Outer(None, np.int32(-7), inner, np.zeros(3))
    given = Packed(inner) if is_packed_already else inner
    packed = Packed(expected._replace(inner=given, out=np.zeros(3)))
    gc.collect()
    assert weighted(packed) == _weighted(expected)
    assert packed.value.out == pytest.approx(expected.out, rel=1e-6)


def test_types_differ_where_the_code_would():
    def kind(factor, table):
        return Packed(Inner(factor, table)).record_type

    base = kind(1.0, np.zeros((2, 3)))
    assert base == kind(2.5, np.ones((4, 1)))
    others = kind(1, np.zeros((2, 3))), kind(1.0, np.zeros(6)), kind(1.0, np.zeros((2, 3), "f"))
    assert len({base, *others}) == 4
