from tests.docs.gauges import furnish

__all__ = ["furnish"]
