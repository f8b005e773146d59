"""A numba extension that passes named tuples of arrays by reference.

numba passes a tuple field by field, and copies all of it to read one field. For tuples of a hundred words, generating
those copies and optimising them away takes most of the compilation time. So inside compiled code, such a tuple is a
pointer that has the same attributes.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model


class Reference(types.Type):
    """The numba type of a pointer to a named tuple of the type `target`."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(name=f"{target.instance_class.__module__}.{target.instance_class.__name__}&")


def referred(kind: Any) -> Any:
    """Return a pointer type for the numba type of a named tuple with mixed fields, and any other type unchanged.

    A tuple whose fields all have one type is small and is often unpacked, so it is still passed by value.
    """
    return Reference(kind) if isinstance(kind, types.NamedTuple) else kind


@register_model(Reference)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Attributes(AttributeTemplate):
    key = Reference

    def generic_resolve(self, kind: Any, name: str) -> Any:
        return referred(kind.target[kind.target.fields.index(name)])


@lower_getattr_generic(Reference)
def _field(context: Any, builder: Any, kind: Any, pointer: Any, name: str) -> Any:
    index = kind.target.fields.index(name)
    field = cgutils.gep_inbounds(builder, pointer, 0, index)
    return field if isinstance(referred(kind.target[index]), Reference) else builder.load(field)


@intrinsic
def by_reference(typing: Any, arguments: Any) -> Any:
    """In compiled code, copy each named tuple among the arguments to the stack, and replace it by a pointer.

    The optimiser later splits those copies into separate variables, so they cost nothing at run time.
    """
    result = types.Tuple([referred(kind) for kind in arguments])

    def generate(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        values = zip(cgutils.unpack_tuple(builder, given[0]), result, strict=True)
        own = [
            cgutils.alloca_once_value(builder, each) if isinstance(kind, Reference) else each for each, kind in values
        ]
        return context.make_tuple(builder, result, own)

    return result(arguments), generate
