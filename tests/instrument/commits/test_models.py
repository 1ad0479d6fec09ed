import subprocess
import sys

import pytest

from ltlguard import proposition
from ltlguard.instrument.targets import Target, TargetError


def test_a_wrong_on_is_refused():
    with pytest.raises(TypeError, match="not 'comit'; did you mean \"commit\""):
        proposition("paid", on="comit")
    with pytest.raises(TargetError, match="'paid': on must be"):
        Target.from_table("paid", {"target": "shop:Order.paid", "on": "save"})
    with pytest.raises(TargetError, match="must name a column"):
        Target.from_table("paid", {"target": "shop:Order", "on": "commit"})


def test_a_class_that_is_no_model_is_refused(tap):
    with pytest.raises(TypeError, match="Order is no Django or SQLAlchemy model"):

        @proposition("paid", on="commit")
        class Order: ...

    with pytest.raises((TypeError, RuntimeError)) as caught:  # Python 3.11 wraps it.

        class Cart:
            @proposition(on="commit")
            def full(self): ...

    assert "Cart is no Django" in str(caught.value.__cause__ or caught.value)


def test_a_class_may_be_mapped_later_but_not_never(tmp_path):
    (script := tmp_path / "shop.py").write_text(
        """from sqlalchemy import Column, Integer, Table, orm
from ltlguard import proposition
@proposition("new", on="insert")
class Mapped: ...
@proposition("new", on="insert")
class Forgotten: ...
registry = orm.registry()
registry.map_imperatively(Mapped, Table("t", registry.metadata, Column("id", Integer, primary_key=True)))
"""
    )
    (line,) = subprocess.run([sys.executable, script], capture_output=True, text=True).stderr.splitlines()
    assert line.startswith(f"{script}:5: ") and "Forgotten is no Django or SQLAlchemy model" in line
