"""One state machine for each algorithm, and the enumerator that turns any of them into a graph."""

from dagc.frontends.base import Frontend
from dagc.frontends.cos import Cos
from dagc.frontends.cos1 import Cos1
from dagc.frontends.cos2 import Cos2
from dagc.frontends.det import Det
from dagc.frontends.gw import Gw
from dagc.frontends.sbcos import SbCos
from dagc.frontends.sigma import Sigma
from dagc.frontends.su2 import Su2
from dagc.frontends.wick import Wick

FRONTENDS: dict[str, type[Frontend]] = {
    kind.name: kind for kind in (Det, Cos2, Cos, Su2, SbCos, Cos1, Gw, Wick, Sigma)
}
