"""Points and signed weights from polynomial moments, on a domain given by polynomials."""

from linesr.moments._recover import Measure, recover_measure

__all__ = ["Measure", "recover_measure"]
