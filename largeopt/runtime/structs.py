"""Objects whose fields both Python and kernels read and write, as those of a struct in C.

A kernel gets a named tuple of arrays by value, at seven words for each array, and cannot assign to
its fields. It gets a `Struct` as one address. That suits an algorithm with many arrays and counters
whose small helpers call one another millions of times.

In a kernel, an array field is a pointer: it has no `size`, takes no slice, and counts no index from
the end.
"""

from typing import Any, ClassVar, get_type_hints

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.core.typing import templates
from numba.extending import NativeValue, models, register_model, unbox
from numpy.typing import NDArray

from largeopt.runtime.jit import INDEX, Floats, Ints

Words = NDArray[np.int64]
Singles = NDArray[np.float32]

_SCALAR_TYPES = {int: types.int64, float: types.float64}
_ARRAY_TYPES = {Floats: np.float64, Ints: INDEX, Words: np.int64, Singles: np.float32}


class Struct:
    """A base class. Each annotated attribute of a subclass is a field, and starts as zero.

    A field is an `int`, a `float`, another struct, or a contiguous array of one of the types
    `Floats`, `Ints`, `Words` and `Singles`. Kernels can assign to the numbers only.
    """

    _numba_type_: ClassVar["_StructType"]
    _address: int

    def __init_subclass__(cls) -> None:
        hints = {name: hint for name, hint in get_type_hints(cls).items() if name[0] != "_"}
        for position, (name, hint) in enumerate(hints.items()):
            field = _Number if hint in _SCALAR_TYPES else _Reference
            setattr(cls, name, field(name, position, hint))
        fields = tuple((name, _kernel_type(hint)) for name, hint in hints.items())
        cls._numba_type_ = _StructType(cls.__name__, fields)

    def __new__(cls, *_: Any, **__: Any) -> Any:
        struct = super().__new__(cls)
        words = np.zeros(len(cls._numba_type_.fields), np.int64)
        # These are two views of the memory that kernels see, with one word for each field.
        vars(struct)["_words"] = {int: words.data, float: words.view(float).data}
        struct._address = words.ctypes.data
        return struct


class _Reference:
    """A field that holds an array or a struct, which it keeps alive. Kernels see the address."""

    def __init__(self, name: str, position: int, hint: Any) -> None:
        self._name, self._position, self._hint = name, position, hint

    def __set__(self, struct: Struct, value: Any) -> None:
        if isinstance(value, Struct):
            address = value._address
        else:
            assert value.dtype == _ARRAY_TYPES[self._hint] and value.flags.c_contiguous, self._name
            address = value.ctypes.data
        vars(struct)[self._name] = value
        vars(struct)["_words"][int][self._position] = address


class _Number(_Reference):
    """A field that holds a number."""

    def __get__(self, struct: Struct, _: type) -> Any:
        return vars(struct)["_words"][self._hint][self._position] if struct else self

    def __set__(self, struct: Struct, value: Any) -> None:
        vars(struct)["_words"][self._hint][self._position] = self._hint(value)


def _kernel_type(hint: Any) -> types.Type:
    if hint in _ARRAY_TYPES:
        return types.CPointer(getattr(types, np.dtype(_ARRAY_TYPES[hint]).name))
    return _SCALAR_TYPES.get(hint) or hint._numba_type_


class _StructType(types.Type):
    """Numba's type of a struct. A change of the fields makes a new one, and so a new kernel."""

    def __init__(self, name: str, fields: tuple[tuple[str, types.Type], ...]) -> None:
        self.fields = fields
        super().__init__(name)

    @property
    def key(self) -> object:
        return self.name, self.fields


register_model(_StructType)(models.OpaqueModel)


@unbox(_StructType)
def _unbox(kind: _StructType, struct: ir.Value, c: Any) -> NativeValue:
    address = c.pyapi.object_getattr_string(struct, "_address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@templates.infer_getattr
class _FieldTypes(templates.AttributeTemplate):
    key = _StructType

    def generic_resolve(self, kind: Any, name: str) -> Any:  # type: ignore[override]
        return dict(kind.fields).get(name)


def _field_pointer(
    context: Any, builder: ir.IRBuilder, kind: _StructType, struct: ir.Value, name: str
) -> ir.Value:
    fields = dict(kind.fields)
    offset = 8 * list(fields).index(name)
    address = builder.gep(struct, [cgutils.intp_t(offset)])
    return builder.bitcast(address, context.get_value_type(fields[name]).as_pointer())


@imputils.lower_getattr_generic(_StructType)
def _read_field(
    context: Any, builder: ir.IRBuilder, kind: _StructType, struct: ir.Value, name: str
) -> ir.Value:
    value = builder.load(_field_pointer(context, builder, kind, struct, name))
    if not isinstance(dict(kind.fields)[name], types.Number):
        # No kernel changes an address, so LLVM may load it once, outside of any loop.
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@imputils.lower_setattr_generic(_StructType)
def _write_field(
    context: Any, builder: ir.IRBuilder, signature: Any, values: Any, name: str
) -> None:
    kind, given = signature.args
    value = context.cast(builder, values[1], given, dict(kind.fields)[name])
    builder.store(value, _field_pointer(context, builder, kind, values[0], name))
