"""The closed forms of Kwak et al. (arXiv 2206.10284), and a Monte Carlo run that checks them."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
